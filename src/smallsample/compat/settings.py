"""R's ``options()``, and the warning that goes with a figure that R gets wrong."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smallsample.core.checks import check_choice, check_count
from smallsample.errors import InputError, SmallSampleWarning, VerbatimWarning, warn

NA_ACTIONS = ("na.omit", "na.exclude", "na.fail")
CONTRASTS = ("contr.treatment", "contr.poly", "contr.sum", "contr.helmert", "contr.SAS")
MATERIAL = 0.01
"""The share of a standard error, or of an interval's width, beyond which R's figure is flagged."""


@dataclass(frozen=True)
class Settings:
    """The options in force. ``contrasts`` codes unordered factors, then ordered ones."""

    verbatim: bool = False
    contrasts: tuple[str, str] = ("contr.treatment", "contr.poly")
    na_action: str = "na.omit"
    digits: int = 7


_in_force = [Settings()]
_of_result: ContextVar[Settings | None] = ContextVar("of_result", default=None)


def current() -> Settings:
    """The options in force. While a method of a result runs, they are that result's."""
    return _of_result.get() or _in_force[0]


class under:
    """Work under a result's options. As in R, the digits are always the latest."""

    def __init__(self, settings: Settings) -> None:
        digits = _in_force[0].digits
        self._settings = settings if settings.digits == digits else replace(settings, digits=digits)

    def __enter__(self) -> None:
        self._token = _of_result.set(self._settings)

    def __exit__(self, *_: object) -> None:
        _of_result.reset(self._token)


class options:
    """Set R's options, for good or, in a ``with`` statement, until it ends.

    Parameters
    ----------
    verbatim : bool, optional
        Whether to give the figures that R prints at its defaults, in place of the fully
        converged ones. Where R's figure is materially wrong, a warning gives the right one.
    contrasts : list of two str, optional
        The codings of unordered and of ordered factors, such as ``["contr.sum", "contr.poly"]``.
    na_action : {"na.omit", "na.exclude", "na.fail"}, optional
        What a fit does with incomplete rows.
    digits : int, optional
        The significant digits of printouts, from 1 to 22. R starts with 7.

    Notes
    -----
    A fit keeps the options that it was made under. ``options(old)``, where ``old`` is what an
    earlier call returned, puts back what that call replaced, as in R.

    Examples
    --------
    >>> from smallsample import compat as R
    >>> with R.options(verbatim=True):
    ...     R.getOption("verbatim")
    True
    >>> R.getOption("verbatim")
    False
    """

    _replaced: dict[str, Any]

    def __init__(
        self,
        old: "options | None" = None,
        /,
        *,
        verbatim: bool | None = None,
        contrasts: Sequence[str] | Mapping[str, str] | None = None,
        na_action: str | None = None,
        digits: int | None = None,
    ) -> None:
        if old is not None and not isinstance(old, options):
            raise InputError("Name the option to set, as in options(verbatim=True).")
        changes: dict[str, Any] = {} if old is None else dict(old._replaced)
        if verbatim is not None:
            if verbatim not in (True, False):
                raise InputError(f"verbatim must be True or False, not {verbatim!r}.")
            changes["verbatim"] = bool(verbatim)
        if contrasts is not None:
            changes["contrasts"] = _read_contrasts(contrasts)
        if na_action is not None:
            dotted = str(na_action).replace("_", ".")
            changes["na_action"] = check_choice("na_action", dotted, NA_ACTIONS)
        if digits is not None:
            changes["digits"] = check_count("digits", digits)
            if digits > 22:
                raise InputError(f"digits must be at most 22, not {digits}.")
        self._replaced = {name: getattr(_in_force[0], name) for name in changes}
        _in_force[0] = replace(_in_force[0], **changes)

    def __enter__(self) -> "options":
        return self

    def __exit__(self, *_: object) -> None:
        options(self)

    def __repr__(self) -> str:
        return repr(current())


def getOption(x: str) -> Any:
    """The value of one of the `options`."""
    return getattr(current(), check_choice("option", str(x).replace(".", "_"), vars(current())))


def _read_contrasts(given: Sequence[str] | Mapping[str, str]) -> tuple[str, ...]:
    names = list(given.values()) if isinstance(given, Mapping) else np.ravel(given).tolist()
    if len(names) != 2:
        raise InputError("contrasts needs two codings: for unordered factors, then ordered ones.")
    return tuple(check_choice("contrasts", str(n).replace("_", "."), CONTRASTS) for n in names)


_seeds = [np.random.default_rng(0)]


def set_seed(seed: int) -> None:
    """Restart the random numbers of ``simulate`` and ``bootMer``. They are NumPy's, not R's."""
    _seeds[0] = np.random.default_rng(check_count("seed", seed, minimum=0))


def next_seed(seed: int | None) -> int:
    """The seed that was given; without one, as in R, each call draws anew."""
    return int(_seeds[0].integers(2**32)) if seed is None else check_count("seed", seed, minimum=0)


def quietly(
    category: type[Warning] = SmallSampleWarning, *, when: bool = True
) -> AbstractContextManager[object]:
    """Hold back the warnings of an accurate result, where `flag` is to speak for it."""
    return warnings.catch_warnings(action="ignore", category=category) if when else nullcontext()


def flag(what: str, in_r: str, right: str, cause: str) -> None:
    """Warn that a verbatim figure is materially wrong, and give the right one.

    Call it once for a result. Python shows a repeated warning only once for each line of a script.
    """
    warn(f"{what} is {in_r} as R prints it, but rightly {right}: {cause}.", VerbatimWarning)


def in_words(values: Any) -> str:
    """Figures for `flag`. NaN stands for an infinite estimate whose sign is open."""
    return ", ".join("infinite" if np.isnan(value) else f"{value:.5g}" for value in values)
