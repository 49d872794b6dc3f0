"""The result of solving generalised estimating equations."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import pandas as pd

from smallsample.core.record import record
from smallsample.core.types import Floats
from smallsample.models.clustered.base_fit import ClusteredFit
from smallsample.models.clustered.coordinates import Coordinates
from smallsample.models.clustered.gee_solver import EquationSolution, solve_gee

_MOST_SHOWN = 10


@record
class GEEFit(ClusteredFit):
    """The result of :func:`gee`.

    ``covariance`` is the sandwich, and ``naive_covariance`` holds only if the working correlation
    is right. ``correlations`` has that structure's parameters under geepack's names. There is no
    likelihood, so ``llf`` is NaN.
    """

    correlation: str
    correlations: pd.Series[float]
    scale: float
    naive_covariance: pd.DataFrame
    correction: str | None = None

    @property
    def title(self) -> str:
        return f"{self.family.capitalize()} GEE, {self.link} link, {self.correlation} correlation"

    @property
    def default_interval(self) -> str:
        return "wald" if self.df_reference is None else "t"

    @cached_property
    def solved(self) -> EquationSolution:
        """The solver's own account of the fit."""
        expand = self.call.arguments["expand"]
        return solve_gee(self.problem, self.clusters, self.correlation, self.correction, expand)

    def solution(self) -> tuple[Coordinates, Floats]:
        return self.solved.coordinates, self.solved.position

    @property
    def fittedvalues(self) -> pd.Series[float]:
        """The fitted means."""
        return self.predict()

    def details(self) -> Sequence[tuple[str, object]]:
        errors = "sandwich"
        if self.correction is not None:
            errors += (
                f", {self.correction} correction, t on {self.df_reference:g} degrees of freedom"
            )
        shown = self.correlations.iloc[:_MOST_SHOWN]
        rest = len(self.correlations) - len(shown)
        return [
            *super().details(),
            ("Standard errors", errors),
            ("Scale", self.scale),
            *((f"Correlation {name}", value) for name, value in shown.items()),
            *([("Further correlations", rest)] if rest else []),
        ]
