"""Turn what happens in a command into messages on standard error and an exit status."""

import functools
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import typer

from smallsample.errors import SmallSampleError, SmallSampleWarning

DISAGREED = 1
BAD_INPUT = 2
DEFECT = 70  # EX_SOFTWARE; Python's own 1 would pass for a disagreement
INTERRUPTED = 130
PIPE_CLOSED = 141


def tell(message: str) -> None:
    """Print a message on standard error."""
    print(message, file=sys.stderr, flush=True)


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that its warnings and errors are short lines, with no traceback."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            with _plain_warnings():
                command(**arguments)
            sys.stdout.flush()
        except (typer.Exit, typer.Abort, typer.BadParameter):
            raise
        except SmallSampleError as error:
            _stop(f"Error: {error}", BAD_INPUT)
        except MemoryError:
            _stop("Error: The problem does not fit in memory.", BAD_INPUT)
        except KeyboardInterrupt:
            _stop("Interrupted.", INTERRUPTED)
        except BrokenPipeError:  # as under `| head`; Python would complain again when it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit(PIPE_CLOSED) from None
        except OSError as error:
            _stop(f"Error: {error}.", BAD_INPUT)
        except Exception:
            _stop(f"{traceback.format_exc()}This is a defect in smallsample.", DEFECT)

    return run


def _stop(message: str, status: int) -> NoReturn:
    tell(message)
    raise typer.Exit(status)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            tell(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", SmallSampleWarning)
        warnings.showwarning = show
        yield
