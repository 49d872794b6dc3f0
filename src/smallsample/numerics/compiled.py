"""Numba's compiler. It is slow to import, so import a kernel only when it is to run."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function, **options: Any) -> _Function:
    """The function, compiled on its first call and kept on disk for later processes."""
    try:
        return cast(_Function, njit(cache=True, nogil=True, **options)(function))
    except RuntimeError:  # Numba has no folder to write to, so each process compiles anew
        return cast(_Function, njit(nogil=True, **options)(function))


def vectorised(function: _Function) -> _Function:
    """``compiled``, with sums in any order and no counting of references.

    The function must make no arrays, and its caller deals with numbers that are not finite.
    """
    return compiled(function, fastmath=True, error_model="numpy", _nrt=False)
