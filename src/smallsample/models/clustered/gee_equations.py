"""Solve generalised estimating equations with statsmodels, under geepack's working covariance.

This module loads statsmodels, so it is imported only when a fit needs it. statsmodels loops over
its groups in Python. It is therefore given all the rows as one group, with a block-diagonal
covariance that treats every cluster at once.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from statsmodels.genmod import families
from statsmodels.genmod.cov_struct import CovStruct
from statsmodels.genmod.generalized_estimating_equations import GEE

from smallsample.core.types import Floats
from smallsample.models.clustered.gee_correlation import Independence
from smallsample.models.clustered.glmm_likelihood import ClusteredRows

_MAX_ITERATIONS = 300
# The size of the estimating function at which scoring stops, in standard deviations.
_TOLERANCE = 1e-10
_LINKS = {"logit": "Logit", "probit": "Probit", "cloglog": "CLogLog", "log": "Log"}


class _WorkingCovariance(CovStruct):  # type: ignore[misc]
    """A prior weight divides its row's variance, as in geepack."""

    def __init__(self, structure: Independence) -> None:
        super().__init__()
        self._structure = structure

    def update(self, params: Floats) -> None:
        mean = self.model.cached_means[0][0]
        pearson = (self.model.endog - mean) / np.sqrt(self.model.family.variance(mean))
        self.dep_params = self._structure.moments(pearson)[1]

    def covariance_matrix_solve(
        self, expval: Floats, index: int, stdev: Floats, rhs: Sequence[Floats]
    ) -> list[Floats]:
        precision = (np.sqrt(self._structure.weights) / stdev)[:, None]
        columns = precision * np.column_stack(rhs)
        if self.dep_params is not None:
            columns = self._structure.solve(self.dep_params, columns)
        columns = precision * columns
        if not np.isfinite(columns).all():
            raise np.linalg.LinAlgError("The working covariance is singular.")
        return [columns[:, :-1], columns[:, -1]]


def solve_equations(rows: ClusteredRows, structure: Independence, start: Floats) -> Floats:
    """The root that Fisher scoring reaches from ``start``, or NaN.

    Raises:
        numpy.linalg.LinAlgError: If the working covariance becomes singular.
    """
    family = rows.family
    information = (
        rows.weights @ family.pointwise(rows.matrix @ start + rows.offset, rows.y).expected
    )
    distribution: Any = families.Binomial if family.name == "binomial" else families.Poisson
    # The caller reports every failure in the library's own words.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = GEE(
            rows.y,
            rows.matrix,
            np.zeros(len(rows.y), dtype=int),
            family=distribution(getattr(families.links, _LINKS[family.link.name])()),
            cov_struct=_WorkingCovariance(structure),
            offset=rows.offset,
        )
        tolerance = _TOLERANCE * np.sqrt(information)
        solved = model.fit(start_params=start, maxiter=_MAX_ITERATIONS, ctol=tolerance, scale=1.0)
    return np.asarray(solved.params) if solved.converged else np.full_like(start, np.nan)
