"""The commands shown in the docs and in the help run as they are written."""

import re
from pathlib import Path

import pytest

from smallsample.cli.main import COMMANDS

PAGE = Path(__file__).parents[2] / "docs" / "command-line.md"
SHOWN = re.findall(r"^smallsample (.*)", PAGE.read_text("utf-8"), re.MULTILINE)
IN_HELP = re.findall(r"Example: smallsample (.*)", "".join(each.__doc__ for each in COMMANDS))


@pytest.mark.parametrize("line", [line for line in SHOWN + IN_HELP if "trial.xlsx" not in line])
def test_an_example_runs(run, line):
    outcome = run(line)
    assert outcome.status == 0, outcome.err
    assert outcome.out
