import io
import shlex
from dataclasses import dataclass

import pandas as pd
import pytest

from smallsample.cli.main import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out))

    def assert_gives(self, expected):
        """The CSV on standard output is this table."""
        expected = pd.read_csv(io.StringIO(expected.to_csv(index=False)))
        pd.testing.assert_frame_equal(self.table, expected, rtol=1e-9)

    def assert_refused(self, cause):
        assert (self.status, self.out) == (2, ""), self.err
        assert cause in self.err
        assert "Traceback" not in self.err


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = main(shlex.split(line))
        return Outcome(status, *capsys.readouterr())

    return run
