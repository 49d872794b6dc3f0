"""Progress of long runs, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_SECONDS = 2.0


@contextmanager
def progress(
    label: str, total: float, *, show: bool | None = None
) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with each amount of work done.

    With ``show=None`` nothing appears until the run has taken two seconds. A terminal gets one
    line that is rewritten; a log gets a line at each tenth.
    """
    started, done, shown = time.monotonic(), 0.0, -1
    terminal = sys.stderr.isatty()

    def advance(amount: float) -> None:
        nonlocal done, shown
        done += amount
        elapsed = time.monotonic() - started
        if show is False or (show is None and elapsed < QUIET_SECONDS):
            return
        percent = min(100, int(100 * done / total)) if total > 0 else 100
        step = percent if terminal else percent // 10
        if step > shown:
            shown = step
            line = f"{label}: {percent}% after {elapsed:.0f} s"
            sys.stderr.write(f"\r{line}" if terminal else f"{line}\n")
            sys.stderr.flush()

    try:
        yield advance
    finally:
        if terminal and shown >= 0:
            sys.stderr.write("\n")
