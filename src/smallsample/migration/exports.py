"""Which of R's functions have a port, as `smallsample.compat` says by its exports."""

import keyword
from functools import cache

from smallsample import compat
from smallsample.compat.generics import Generic
from smallsample.formula import ALLOWED_FUNCTIONS

# These give settings, pictures, text or parts of a formula, so their calls are not recorded.
_PASSIVE_MODULES = ("settings", "families", "contrasts", "results")
_PASSIVE_STARTS = ("_", "plot", "print", "SS", "qq", "coefplot")
_WITHIN_FORMULAS = ("strata", "Error")
_SELF_STARTING = (
    *("SSasymp", "SSasympOff", "SSasympOrig", "SSbiexp", "SSfol"),
    *("SSfpl", "SSgompertz", "SSlogis", "SSmicmen", "SSweibull"),
)


def python_name(name: str) -> str:
    """How `compat` spells one of R's functions or arguments."""
    name = name.replace(".", "_")
    return f"{name}_" if keyword.iskeyword(name) else name


@cache
def covered() -> frozenset[str]:
    """The functions to record, under their Python names."""
    return frozenset(
        name
        for name, value in vars(compat).items()
        if callable(value)
        and value.__module__.removeprefix("smallsample.compat.") not in _PASSIVE_MODULES
        and not name.startswith(_PASSIVE_STARTS)
        and name not in in_formulas()
    )


def generics() -> frozenset[str]:
    """Those of them that are of interest only when they are given a model."""
    return frozenset(name for name in covered() if isinstance(getattr(compat, name), Generic))


def in_formulas() -> frozenset[str]:
    """The functions that may stay in a formula. R computes a term that calls any other."""
    return ALLOWED_FUNCTIONS | {*_WITHIN_FORMULAS, *_SELF_STARTING}
