"""Checks on arguments, with messages that name the cause."""

import difflib
import importlib
import math
import numbers
import re
from collections.abc import Collection, Iterable
from types import ModuleType

from smallsample.errors import InputError, MissingDependencyError, warn

ALTERNATIVES = ("two-sided", "less", "greater")
_REAL = (float, int, numbers.Real)  # the abstract class is slow to test


def check_number(name: str, value: object) -> float:
    """Return ``value`` as a finite float."""
    if isinstance(value, _REAL) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    raise InputError(f"{name} must be a finite number, not {value!r}.")


def check_count(name: str, value: object, *, minimum: int = 1) -> int:
    """Return ``value`` as a whole number of at least ``minimum``."""
    number = check_number(name, value)
    if not number.is_integer() or number < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value) if isinstance(value, (int, numbers.Integral)) else int(number)


def check_alpha(alpha: object) -> float:
    """Return the error rate, which lies strictly between 0 and 1."""
    number = check_number("alpha", alpha)
    if not 0 < number < 1:
        raise InputError(
            f"alpha must lie between 0 and 1 (0.05 gives 95% confidence), not {alpha!r}."
        )
    if number > 0.5:
        warn(
            f"alpha is the error rate, so alpha={number:g} gives {100 * (1 - number):g}% "
            f"confidence. For {100 * number:g}% confidence give alpha={1 - number:g}."
        )
    return number


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(
        f"{name} must be one of {quoted(choices, most=20)}, not {value!r}."
        + misspelling_of(str(value), choices)
    )


def did_you_mean(name: str, known: Iterable[object]) -> str:
    """A sentence, with a leading space, that names the nearest known name; or nothing."""
    folded = {str(item).casefold(): str(item) for item in known}
    close = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.6)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def misspelling_of(name: str, known: Iterable[str]) -> str:
    """``did_you_mean`` for the names of models and functions, where only a slip may be corrected.

    A name that is merely similar, as log is to logit, usually stands for another model.
    """

    def letters(text: str) -> str:
        return re.sub(r"[\W_]", "", text.casefold())

    def is_slip(given: str, meant: str) -> bool:
        return given == meant or (
            max(len(given), len(meant)) >= 5
            and min(len(given), len(meant)) >= 4
            and abs(len(given) - len(meant)) <= 1
            and given[0] == meant[0]
            and re.findall(r"\d", given) == re.findall(r"\d", meant)
            and difflib.SequenceMatcher(None, given, meant).ratio() >= 0.8
        )

    return did_you_mean(name, (item for item in known if is_slip(letters(name), letters(item))))


def quoted(names: Iterable[object], *, most: int = 12) -> str:
    """Names in quotes, joined by commas, and cut short after ``most``."""
    texts = [repr(str(name)) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f"{purpose} needs the Python package {module.split('.')[0]}. "
            f'In a copy of the smallsample sources, run: pip install ".[{extra}]"'
        ) from error
