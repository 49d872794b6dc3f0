"""The rows of a clustered model in the solvers' order, and the fit that ignores the clusters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from smallsample.core.types import Bools, Floats, Ints
from smallsample.families import Family, Pointwise
from smallsample.models.clustered.clusters import Clusters
from smallsample.models.problem import Problem
from smallsample.models.separation import find_limit
from smallsample.solvers.recession import Recession

# Rows times nodes in one block: small enough to stay in the cache, and to keep memory flat.
_BLOCK_CELLS = 32_768
_FEW_CELLS = 2000


@dataclass(frozen=True)
class ClusteredRows:
    """Rows sorted by cluster, with the response as in `Outcome`."""

    family: Family
    matrix: Floats  # (n, p)
    offset: Floats  # (n,)
    y: Floats  # (n,)
    weights: Floats  # (n,)
    cluster: Ints  # (n,), ascending from 0 without gaps
    starts: Ints  # (clusters,), the first row of each

    @classmethod
    def of(
        cls, problem: Problem, clusters: Clusters, back: Floats, weights: Floats
    ) -> ClusteredRows:
        """The rows of a problem, with the model matrix times ``back``."""
        order = np.argsort(clusters.codes, kind="stable")
        return cls.taking(order, problem, clusters, back, problem.outcome.y[order], weights[order])

    @classmethod
    def taking(
        cls,
        order: Ints,
        problem: Problem,
        clusters: Clusters,
        back: Floats,
        y: Floats,
        weights: Floats,
    ) -> ClusteredRows:
        """The rows in ``order``, which may repeat or skip some, with these y and weights."""
        codes, first = clusters.codes[order], np.ones(len(order), bool)
        first[1:] = codes[1:] != codes[:-1]
        matrix, offset = (problem.matrix @ back)[order], problem.design.offset[order]
        cluster, starts = first.cumsum() - 1, first.nonzero()[0]
        return cls(problem.family, matrix, offset, y, weights, cluster, starts)

    def predictor(self, position: Floats) -> Floats:
        """The linear predictor, without any cluster effect."""
        return self.matrix @ position + self.offset

    @property
    def bounded(self) -> bool:
        """Whether some linear predictors give a mean that the family does not allow."""
        return self.family.predictor_range != (-np.inf, np.inf)

    @cached_property
    def unit(self) -> float:
        """A moderate change of the linear predictor, which may have the units of the response."""
        if not (self.family.link.has_units and self.weights.any()):
            return 1.0
        mean = np.average(self.family.starting_mean(self.y, self.weights), weights=self.weights)
        return float(np.abs(self.family.link.function(np.asarray(mean)))) / 4

    def pointwise(self, eta: Floats) -> Pointwise:
        """The family's quantities at predictors (n,) or (n, m); no likelihood beyond its range."""
        shape = (-1, 1)[: eta.ndim]
        if not self.bounded:
            return self.family.pointwise(eta, self.y.reshape(shape))
        least, most = self.family.predictor_range
        inside = (eta > least) & (eta < most)
        with np.errstate(all="ignore"):
            at = Pointwise(
                *np.where(inside, self.family.pointwise(eta, self.y.reshape(shape)), 0.0)
            )
        at.loglik[~inside & (self.weights > 0).reshape(shape)] = -np.inf
        return at

    def room(self, eta: Floats) -> tuple[Floats, Floats]:
        """How far each row's predictor can fall and rise; without end if the row has no weight."""
        least, most = self.family.predictor_range
        down, up = np.where(self.weights > 0, [eta - least, most - eta], np.inf)
        return down, up

    def total(self, values: Floats) -> Floats:
        """Sum values of shape (n,) or (n, m) within clusters, with the prior weights."""
        if values.ndim == 1:
            return self.sums(self.weights * values)
        if values.size < _FEW_CELLS or self._single:  # a sparse product has a fixed cost
            return self.sums(self.weights[:, None] * values, 0)
        return np.asarray(self._summing @ values)

    def sums(self, values: Floats, axis: int = -1) -> Floats:
        """Sum within clusters, without weights."""
        return values if self._single else np.add.reduceat(values, self.starts, axis)

    def each(self, values: Floats, axis: int = 0) -> Floats:
        """Give each row its cluster's values."""
        return values if self._single else values.take(self.cluster, axis)

    @cached_property
    def _single(self) -> bool:
        return len(self.starts) == len(self.y)

    @cached_property
    def _summing(self) -> csr_array:
        count = len(self.y)
        return csr_array((self.weights, np.arange(count), np.append(self.starts, count)))

    @cached_property
    def pooled(self) -> ClusteredRows:
        """One row a cluster, if its rows differ only in their responses; otherwise these rows.

        Without its constant, the log-likelihood is linear in the response, so it is unchanged.
        """
        if self._single:
            return self
        matrix, offset = self.matrix[self.starts], self.offset[self.starts]
        alike = np.abs(matrix[self.cluster] - self.matrix).max(initial=0.0) < 1e-14
        if not (alike and np.array_equal(offset[self.cluster], self.offset)):
            return self
        weights, order = self.total(np.ones(len(self.y))), np.arange(len(offset))
        y = self.total(self.y) / np.where(weights > 0, weights, 1.0)
        return ClusteredRows(self.family, matrix, offset, y, weights, order, order)

    def part(self, first: int, last: int) -> ClusteredRows:
        """Return the clusters from `first` up to but not including `last`."""
        rows = slice(self.starts[first], self.starts[last] if last < len(self.starts) else None)
        return ClusteredRows(
            self.family,
            self.matrix[rows],
            self.offset[rows],
            self.y[rows],
            self.weights[rows],
            self.cluster[rows] - first,
            self.starts[first:last] - self.starts[first],
        )

    def blocks(self, width: int) -> Iterator[ClusteredRows]:
        """Split between clusters into blocks that suit `width` values a row."""
        if len(self.y) * width <= _BLOCK_CELLS:
            yield self
            return
        firsts = np.unique(self.cluster[:: max(_BLOCK_CELLS // width, 1)])
        for first, last in zip(firsts, [*firsts[1:], len(self.starts)], strict=True):
            yield self.part(int(first), int(last))

    def log_integrand(self, eta: Floats, sigma: float, u: Floats) -> Floats:
        """Return the log-likelihood given u, less u**2 / 2, at points u of shape (clusters, m)."""
        return self.total(self.pointwise(eta[:, None] + sigma * u[self.cluster]).loglik) - u**2 / 2


@dataclass(frozen=True)
class IndependentFit:
    """Where every clustered model starts: the coefficients are ``back @ axes @ position``.

    ``axes`` are the directions that stay finite. ``start`` is ``position``, moved inwards if a mean
    is at the edge of its range. ``loglik`` lacks the family's constant, and the ``separated`` rows
    add nothing to it.
    """

    back: Floats
    axes: Floats
    position: Floats
    start: Floats
    recession: Recession | None
    separated: Bools
    loglik: float

    @classmethod
    def of(cls, problem: Problem) -> IndependentFit:
        """The fit by maximum likelihood, or its limit if the data are separated."""
        solved, likelihood = problem.solve(), problem.likelihood
        back, point = likelihood.basis.back, solved.points[0]
        limit = find_limit(problem) if np.any(solved.separated) else None
        if limit is None:
            loglik = float(likelihood.weighted(likelihood.pointwise(point[None]).loglik).sum())
            cone, axes, separated = None, np.eye(len(back)), np.zeros(len(likelihood.y), bool)
        else:
            cone, axes, separated = (
                limit.recession,
                limit.recession.determined,
                limit.recession.rows,
            )
            point, loglik = limit.point, limit.profile.top
        start = point
        if likelihood.bounds is not None and not likelihood.bounds.slack(point[None]).min() > 1e-3:
            with np.errstate(all="ignore"):
                start = 0.8 * point + 0.2 * likelihood.start(1)[0]
        return cls(back, axes, point @ axes, start @ axes, cone, separated, loglik)

    def with_further(self, count: int, unit: float = 1.0) -> dict[str, Any]:
        """The fields of a `Maximum` with further parameters, which separation never moves."""
        (size, width), cone = self.axes.shape, self.recession
        back, axes = unit * np.eye(size + count), np.eye(size + count, width + count, width - size)
        back[:size, :size], axes[:size, :width] = self.back, self.axes
        if cone is not None:
            cone = replace(cone, span=np.pad(cone.span, [(0, count), (0, 0)]))
        return {"back": back, "axes": axes, "recession": cone, "independent": self.loglik}
