"""The R package ciuupi 1.1.0, whose splines always have 6 intervals up to d = 6."""

from typing import Any

import pandas as pd

from smallsample.compat import linear_model
from smallsample.compat.arguments import r_function
from smallsample.compat.results import Table
from smallsample.core.types import Floats
from smallsample.errors import InputError
from smallsample.prior import ciuupi_design
from smallsample.prior.linear import linear_rho


def _options(alpha: float, natural: int) -> dict[str, Any]:
    return {"alpha": alpha, "spline": linear_model.spline_of(natural), "d": 6.0, "intervals": 6}


def _rho(rho: float | None, a: Any, c: Any, x: Any) -> float:
    if any((part is None) == (rho is None) for part in (a, c, x)):
        raise InputError("Give either rho, or all of a, c and x.")
    return linear_rho(x, a, c) if rho is None else rho


@r_function()
def bsciuupi(
    alpha: float,
    natural: int = 1,
    rho: float | None = None,
    a: Any = None,
    c: Any = None,
    x: Any = None,
) -> Floats:
    """The knot values b(1), ..., b(5), s(0), ..., s(5)."""
    return ciuupi_design(_rho(rho, a, c, x), **_options(alpha, natural)).bsvec.copy()


@r_function()
def bsspline(x: Any, bsvec: Any, alpha: float, natural: int = 1) -> pd.DataFrame:
    """The functions b and s at ``x``."""
    return linear_model.spline_table(x, bsvec, _options(alpha, natural))


@r_function()
def cistandard(a: Any, x: Any, y: Any, alpha: float, sig: float | None = None) -> Table:
    """The usual interval for a known variance."""
    fit = linear_model.linear_fit(y, x)
    return linear_model.standard_table(fit, a, alpha, linear_model.known_sigma(fit, sig, 1), 1)


@r_function()
def ciuupi(
    alpha: float,
    a: Any,
    c: Any,
    x: Any,
    bsvec: Any,
    t: float,
    y: Any,
    natural: int = 1,
    sig: float | None = None,
) -> Table:
    """The interval that uses the uncertain information ``c @ beta = t``."""
    fit = linear_model.linear_fit(y, x)
    options = {"bsvec": bsvec, "t": t, "sigma": linear_model.known_sigma(fit, sig, 1)}
    return linear_model.interval_table(fit, a, c, options | _options(alpha, natural), "ciuupi")


@r_function()
def cpciuupi(
    gam: Any,
    bsvec: Any,
    alpha: float,
    natural: int = 1,
    rho: float | None = None,
    a: Any = None,
    c: Any = None,
    x: Any = None,
) -> Any:
    """The coverage probability at ``gam``."""
    design = ciuupi_design(_rho(rho, a, c, x), bsvec=bsvec, **_options(alpha, natural))
    return design.coverage(gam)


@r_function()
def selciuupi(
    gam: Any,
    bsvec: Any,
    alpha: float,
    natural: int = 1,
    rho: float | None = None,
    a: Any = None,
    c: Any = None,
    x: Any = None,
) -> Any:
    """The scaled expected length at ``gam``."""
    design = ciuupi_design(_rho(rho, a, c, x), bsvec=bsvec, **_options(alpha, natural))
    return design.scaled_length(gam)
