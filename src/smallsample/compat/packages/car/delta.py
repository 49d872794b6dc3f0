"""``deltaMethod``."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smallsample.compat.arguments import alpha_of
from smallsample.compat.calls import formula_text
from smallsample.compat.fits import Model, limits_table
from smallsample.compat.packages.sandwich import estimates_of
from smallsample.compat.printing import coefficients_text, short_digits
from smallsample.compat.results import Table
from smallsample.compat.signatures import r_function
from smallsample.errors import InputError
from smallsample.formula import coefficient_expression
from smallsample.inference.classical.result import p_from_score, wald_limits
from smallsample.inference.estimates import delta_method, require_finite
from smallsample.models.given import GivenEstimates


class Delta(Table):
    """The result of :func:`deltaMethod`."""

    def __repr__(self) -> str:
        return coefficients_text(self, short_digits(2))


@r_function(usage="object, g_, vcov_, parameterNames, *, func, constants, level, rhs")
def deltaMethod(
    object: Any,
    g_: str,
    vcov_: Any = None,
    parameterNames: Sequence[str] | None = None,
    func: str | None = None,
    constants: Mapping[str, float] | None = None,
    level: float = 0.95,
    rhs: float | None = None,
) -> Table:
    """A function of the coefficients, such as ``"x / z"``, with normal limits.

    ``object`` is a fit, or named estimates with their covariance in ``vcov_``.
    """
    if not isinstance(object, Model):
        object, vcov_ = Model({}, GivenEstimates.of(object, vcov_, None)), None
    require_finite(fit := object.reported)
    estimates, covariance = estimates_of(object, vcov_)
    names = list(fit.params.index if parameterNames is None else parameterNames)
    if len(names) != len(estimates):
        raise InputError(f"parameterNames needs a name for each of {len(estimates)} coefficients.")
    known, names = (
        dict(constants or {}),
        [name.replace("(Intercept)", "Intercept") for name in names],
    )
    text = re.sub(r"`\(Intercept\)`|(?<!\w)\(Intercept\)", "Intercept", str(g_))
    function = coefficient_expression(text, [*names, *known])
    if not np.isfinite(estimates := np.append(estimates, [*known.values()]))[
        [*function.used]
    ].all():
        raise InputError(f"{g_!r} uses a coefficient that was not estimated.")
    value, error = delta_method(
        function, np.nan_to_num(estimates), np.pad(covariance, (0, len(known)))
    )
    limits = [wald_limits(value, error, alpha_of(level), "two-sided")]
    table = limits_table(pd.DataFrame(limits, [func or formula_text(text)]), None, level)
    table.insert(0, "Estimate", value)
    table.insert(1, "SE", error)
    if rhs is not None:
        z = (value - rhs) / error
        table[["Hypothesis", "z value", "Pr(>|z|)"]] = rhs, z, p_from_score(z, "two-sided")
    return Delta.of(table, object.native, "")
