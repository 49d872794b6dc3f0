"""A joint test that some coefficients have given values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import special

from smallsample.core.checks import check_number, did_you_mean
from smallsample.core.record import record
from smallsample.core.result import Result
from smallsample.errors import InputError
from smallsample.models.fit import Fit

Terms = str | Sequence[str] | Mapping[str, float] | None


@record
class JointTest(Result):
    """A test of ``null``, which maps coefficient names to values.

    ``statistic`` is chi-squared on ``df`` degrees of freedom, or F if ``df_reference`` is given.
    """

    method: str
    null: Mapping[str, float]
    statistic: float
    df_reference: float | None = None

    @property
    def df(self) -> int:
        """The number of coefficients tested."""
        return len(self.null)

    @property
    def p_value(self) -> float:
        """The upper tail probability of the statistic."""
        if self.df_reference is None:
            return float(special.chdtrc(self.df, self.statistic))
        return float(special.fdtrc(self.df, self.df_reference, self.statistic))

    @property
    def title(self) -> str:
        return f"{self.method} test"

    def details(self) -> Sequence[tuple[str, object]]:
        return [("Null", ", ".join(f"{name} = {value:g}" for name, value in self.null.items()))]

    def to_frame(self) -> pd.DataFrame:
        """One row: statistic, df and p_value."""
        return pd.DataFrame([{"statistic": self.statistic, "df": self.df, "p_value": self.p_value}])


def null_values(fit: Fit, terms: Terms, values: float | Sequence[float] | None) -> dict[str, float]:
    """The coefficients that ``terms`` names, each with its value under the null hypothesis."""
    if isinstance(terms, Mapping):
        if values is not None:
            raise InputError("Give the null values in the mapping or as values=, not both.")
        pairs = [(name, terms[term]) for term in terms for name in _coefficients(fit, term)]
    else:
        if terms is None:
            slopes = ~fit.aliased & (fit.design.assign > 0)
            names = list(fit.params.index[slopes if slopes.any() else ~fit.aliased])
        else:
            listed = [terms] if isinstance(terms, str) or not np.iterable(terms) else terms
            names = [name for term in listed for name in _coefficients(fit, term)]
        given = np.ravel(0.0 if values is None else values).tolist()
        if len(given) not in (1, len(names)):
            raise InputError(f"{len(given)} null values were given for {len(names)} coefficients.")
        pairs = list(zip(names, given * (len(names) // len(given)), strict=True))
    null = {name: check_number(f"The null value of {name}", value) for name, value in pairs}
    if not null or len(null) < len(pairs):
        raise InputError("Name at least one coefficient to test, and each only once.")
    return null


def _coefficients(fit: Fit, term: str) -> list[str]:
    """The estimable coefficients that a coefficient's name or a term's label stands for."""
    if not isinstance(term, str):
        raise InputError(f"Coefficients and terms are given by name, not as {term!r}.")
    names, design = fit.params.index, fit.design
    if term in names:
        chosen = np.asarray(names == term)
    elif term in design.terms:
        chosen = np.asarray(design.assign) == list(design.terms).index(term) + 1
    else:
        hint = did_you_mean(str(term), [*names, *design.terms])
        raise InputError(f"The model has no coefficient or term {term!r}.{hint}")
    if fit.aliased[chosen].all():
        raise InputError(f"{term!r} is aliased with earlier columns, so it cannot be tested.")
    return list(names[chosen & ~fit.aliased])


def wald_statistic(fit: Fit, null: Mapping[str, float]) -> float:
    """The Wald statistic; over the number of coefficients if the reference is an F law."""
    names = list(null)
    gaps = fit.params[names].to_numpy() - np.array(list(null.values()))
    covariance = fit.covariance.loc[names, names].to_numpy()
    if not (np.isfinite(covariance).all() and covariance.diagonal().all()):
        return float("nan")
    statistic = float(gaps @ np.linalg.solve(covariance, gaps))
    return statistic if fit.df_reference is None else statistic / len(names)
