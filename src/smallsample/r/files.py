"""Where the R scripts, the parity cases and the recorded answers are kept."""

from functools import cache
from pathlib import Path

from smallsample.errors import SmallSampleError

_PACKAGE = Path(__file__).resolve().parents[1]


@cache
def reference_folder() -> Path:
    """Return ``r_reference/``: the copy inside an installed wheel, else the checkout's."""
    for folder in (_PACKAGE / "_r_reference", _PACKAGE.parents[1] / "r_reference"):
        if (folder / "R" / "common.R").is_file():
            return folder
    raise SmallSampleError("This installation lacks its R scripts. Reinstall smallsample.")


def script_text(script: str) -> str:
    """Return the text of ``r_reference/R/<script>.R``."""
    return (reference_folder() / "R" / f"{script}.R").read_text(encoding="utf-8")
