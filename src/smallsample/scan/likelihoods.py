"""Logistic likelihoods that share their covariates, each with a predictor or outcome of its own."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from smallsample.core.types import Floats, Ints
from smallsample.numerics.stacks import dot
from smallsample.scan.kernel import Rows, in_blocks, sum_rows
from smallsample.solvers.basis import Basis
from smallsample.solvers.objective import Objective, State


@dataclass(frozen=True)
class Likelihoods(Objective):
    """The ``problems`` are positions in ``rows``."""

    rows: Rows
    problems: Ints
    tau: float

    @classmethod
    def of(
        cls,
        common: Basis,
        own: Floats,
        y: Floats,
        weights: Floats | None,
        offset: Floats | None,
        tau: float,
    ) -> Likelihoods:
        """``own`` is (B, k, n), and ``y`` and ``weights`` are (n,) or (B, n)."""
        count = len(common.columns)
        weights = np.ones(count) if weights is None else weights
        offset = np.zeros(count) if offset is None else offset
        parts = common.columns.T, own, np.atleast_2d(y), np.atleast_2d(weights), offset
        return cls(Rows(*map(in_blocks, parts)), np.arange(len(own)), float(tau))

    @property
    def approximate(self) -> bool:
        return bool(self.tau)

    def select(self, problems: Ints) -> Likelihoods:
        return replace(self, problems=self.problems[problems])

    def evaluate(self, points: Floats, *, augmented: bool = False) -> State:
        """With ``augmented``, the curvature is the information with the penalty's cases added."""
        return sum_rows(self.rows, self.problems, points, self.tau, augmented)


def added_columns(common: Basis, values: Floats) -> tuple[Floats, Floats, Floats]:
    """What an unweighted basis leaves of each row of ``values``, scaled as its own columns are.

    With that come the scales (B,), and the squared size of the part that it explains.
    """
    count = len(common.columns)
    shares = common.project(values) / count
    own = values - common.times(shares)
    sizes = np.sqrt(dot(own, own) / count)
    own /= sizes[:, None]
    return own, sizes, dot(shares, shares)
