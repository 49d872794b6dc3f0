"""The likelihood of a model with several random effects, by the Laplace approximation.

A cluster's effects are a factor T times standard normal u, so the likelihood is smooth in T, and a
singular covariance is an ordinary point (Bates, Maechler, Bolker and Walker 2015). With M = Z T the
approximation is l(u) - u'u / 2 - log det(I + M' W M) / 2 at the mode of u. As in lme4, W is the
expected information, which differs from the observed one unless the link is canonical.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from smallsample.core.types import Floats, Ints
from smallsample.families import Pointwise
from smallsample.models.clustered.approximation import Approximation
from smallsample.models.clustered.mixed_blocks import Curvature, Layout
from smallsample.models.clustered.random_design import Effects
from smallsample.models.clustered.rows import ClusteredRows
from smallsample.solvers.objective import State

FLAT = 1e-5
"""A curvature below this is within the error of the differences that give it."""

_MOST_STEPS = 100
_FORWARD_STEP, _CENTRAL_STEP = 1e-6, 2e-5
_NEAR_ZERO, _STEP_OFF_ZERO = 1e-3, 0.1


@dataclass(frozen=True)
class Structure:
    """The k random effects of each row, as columns that are orthonormal within each term.

    Effects on these columns, times ``back``, are the effects on the formula's own.
    """

    columns: Floats  # (n, k)
    back: Floats  # (k, k), block diagonal
    spans: tuple[slice, ...]  # the columns of each term
    free: tuple[Ints, Ints]  # the entries of T that are estimated
    layout: Layout

    @classmethod
    def of(cls, terms: tuple[Effects, ...], order: Ints, unit: float) -> Structure:
        """The structure for the rows in ``order``; a factor of 1 moves a predictor by ``unit``."""
        matrices = [effects.matrix[order] for effects in terms]
        roots = [np.linalg.qr(matrix, mode="r") / np.sqrt(len(order)) for matrix in matrices]
        back = unit * linalg.block_diag(*map(np.linalg.inv, roots))
        widths = [len(root) for root in roots]
        spans = tuple(slice(end - w, end) for end, w in zip(np.cumsum(widths), widths, strict=True))
        owner = np.repeat(np.arange(len(terms)), widths)
        columns, rows = np.nonzero(np.triu(owner[:, None] == owner))
        layout = Layout.of([terms[place].clusters.codes[order] for place in owner])
        return cls(np.hstack(matrices) @ back, back, spans, (rows, columns), layout)

    def factor(self, entries: Floats) -> Floats:
        """T, from the entries that are estimated."""
        factor = np.zeros_like(self.back)
        factor[self.free] = entries
        return factor


class Mode(NamedTuple):
    """The mode of u, the rows there, and the solver of the observed curvature's equations."""

    u: Floats
    beta: Floats
    eta: Floats
    rows: Pointwise
    value: float
    curvature: Curvature
    solve: Callable[[Floats, Floats], tuple[Floats, Floats]]


class Laplace(Approximation):
    """The log-likelihood as a function of the coefficients and the entries of T.

    It has the exact gradient of the approximation, so the maximum is the approximation's own.
    """

    def __init__(self, rows: ClusteredRows, structure: Structure, top: float = np.inf) -> None:
        super().__init__(np.eye(len(structure.back))[structure.free], top)
        self.rows, self.structure, self.layout = rows, structure, structure.layout
        self._u = np.zeros(self.layout.size)

    def split(self, point: Floats) -> tuple[Floats, Floats]:
        """The coefficients and T at a point."""
        width = self.rows.matrix.shape[1]
        return point[:width], self.structure.factor(point[width:])

    def gradient(self, point: Floats) -> tuple[float, Floats]:
        value, by_beta, by_factor = self.derivatives(*self.split(point))
        return value, np.append(by_beta, by_factor[self.structure.free])

    def evaluate(self, points: Floats) -> State:
        values, gradients, information = map(np.array, zip(*map(self._at, points), strict=True))
        return State.of(values, gradients, information)

    def noise(self, state: State) -> Floats:
        return 1e-15 * np.abs(state.value) + 1e-9

    def _at(self, point: Floats) -> tuple[float, Floats, Floats]:
        value, gradient = self.gradient(point)
        if not np.isfinite(value):
            return value, gradient, np.outer(gradient, gradient)
        changes = gradient - self.gradients_around(point, _FORWARD_STEP)
        information = without_flats((changes + changes.T) / (2 * _FORWARD_STEP))
        # Where T is singular the gradient vanishes even in a trough, so tilt it there.
        own = slice(-len(self.structure.free[0]), None)
        sizes, axes = np.linalg.eigh(np.nan_to_num(information[own, own]))
        trough = np.abs(gradient[own] @ axes) < -_NEAR_ZERO * sizes
        gradient[own] -= _STEP_OFF_ZERO * axes[:, trough] @ sizes[trough]
        return value, gradient, information

    def information(self, point: Floats) -> Floats:
        """Minus the Hessian, by central differences of the gradient."""
        below, above = (self.gradients_around(point, way * _CENTRAL_STEP) for way in (-1, 1))
        return np.asarray((below - above + (below - above).T) / (4 * _CENTRAL_STEP))

    def derivatives(self, beta: Floats, factor: Floats) -> tuple[float, Floats, Floats]:
        """The value, and its derivatives in the coefficients and in every entry of T."""
        rows, places, loads = self.rows, self.layout.places, self.structure.columns @ factor
        if (mode := self.mode(beta, loads)) is None:
            return np.nan, beta * np.nan, factor * np.nan
        at, curvature = mode.rows, self.expected_curvature(mode, loads)
        score, expected = rows.weights * at.score, rows.weights * at.expected
        spread = np.einsum("ijk,ik->ij", curvature.among_rows(), loads)
        variances = np.einsum("ij,ij->i", spread, loads)
        self.uncertainty = np.sqrt(variances.max(where=rows.weights > 0, initial=0.0)) / rows.unit
        with np.errstate(all="ignore"):  # a row without weight may lie beyond the range
            slope = expected * rows.family.information_slope(mode.eta, at)
        # The determinant changes with each predictor, and so with the mode: ``shift`` is the
        # adjoint of the mode's equations.
        through = -0.5 * np.where(expected > 0, slope, 0.0) * variances
        shift, beta_shift = mode.solve(self.layout.collect(loads, through), through)
        moved = self.layout.expand(loads, shift) + rows.matrix @ beta_shift
        by_eta = score + through - rows.weights * at.observed * moved
        by_loads = by_eta[:, None] * mode.u[places] + score[:, None] * shift[places]
        by_factor = self.structure.columns.T @ (by_loads - expected[:, None] * spread)
        return mode.value - curvature.log_determinant / 2, by_eta @ rows.matrix, by_factor

    def expected_curvature(self, mode: Mode, loads: Floats) -> Curvature:
        """The precision of the normal approximation to u."""
        if self.rows.family.canonical:
            return mode.curvature
        return Curvature(self.layout, loads, self.rows.weights * mode.rows.expected)

    def mode(self, beta: Floats, loads: Floats) -> Mode | None:
        """Maximise the penalised likelihood, from the last mode or else from zero."""
        with np.errstate(all="ignore"):
            # Unless the likelihood is concave, the mode found could depend on the start.
            for start in [self._u] * self.rows.family.concave + [np.zeros_like(self._u)]:
                try:
                    found = self._climb(start, beta, loads)
                except np.linalg.LinAlgError:
                    continue
                if found is not None:
                    self._u = found.u
                    return found
        return None

    def _climb(self, u: Floats, beta: Floats, loads: Floats) -> Mode | None:
        """Newton's method with step halving."""
        rows, layout = self.rows, self.layout
        step, beta_step, floor, last = 0 * u, 0 * beta, -np.inf, np.inf
        for _ in range(_MOST_STEPS):
            eta = rows.predictor(beta) + layout.expand(loads, u)
            at = rows.pointwise(eta)
            value = float(rows.weights @ at.loglik - u @ u / 2)
            if not value > floor:
                if floor == -np.inf:
                    break
                step, beta_step = step / 2, beta_step / 2
                u, beta = u - step, beta - beta_step
                continue
            try:
                curvature, solve = self._equations(loads, rows.weights * at.observed)
            except np.linalg.LinAlgError:
                curvature, solve = self._equations(loads, rows.weights * at.expected)
            score = rows.weights * at.score
            step, beta_step = solve(layout.collect(loads, score) - u, score)
            size = max(np.abs(step).max(), np.abs(beta_step).max(initial=0.0))
            if size < 1e-11 or last / 2 < size < 1e-8:  # the second is a stall in rounding error
                return Mode(u, beta, eta, at, value, curvature, solve)
            u, beta, floor, last = u + step, beta + beta_step, value - 1e-9 * (1 + abs(value)), size
        return None

    def _equations(
        self, loads: Floats, weights: Floats
    ) -> tuple[Curvature, Callable[[Floats, Floats], tuple[Floats, Floats]]]:
        """The curvature, and the steps in u and the coefficients, from slopes in u and eta."""
        curvature, still = (
            Curvature(self.layout, loads, weights),
            np.zeros(self.rows.matrix.shape[1]),
        )
        return curvature, lambda slope, _: (curvature.solve(slope), still)


class JointModes(Laplace):
    """lme4's ``nAGQ = 0``: the coefficients are found with the mode, and a point holds T alone."""

    def __init__(self, rows: ClusteredRows, structure: Structure, start: Floats) -> None:
        super().__init__(rows, structure)
        self._start = self._beta = start

    def split(self, point: Floats) -> tuple[Floats, Floats]:
        return self._beta, self.structure.factor(point)

    def gradient(self, point: Floats) -> tuple[float, Floats]:
        value, gradient = super().gradient(point)
        return value, gradient[len(self._beta) :]

    def mode(self, beta: Floats, loads: Floats) -> Mode | None:
        found = super().mode(beta if self.rows.family.concave else self._start, loads)
        self._beta = self._start if found is None else found.beta
        return found

    def _equations(
        self, loads: Floats, weights: Floats
    ) -> tuple[Curvature, Callable[[Floats, Floats], tuple[Floats, Floats]]]:
        curvature, matrix = Curvature(self.layout, loads, weights), self.rows.matrix
        solved, information = coefficient_information(
            matrix, self.layout, curvature, loads, weights
        )

        def solve(slope: Floats, by_row: Floats) -> tuple[Floats, Floats]:
            beta_step = np.asarray(np.linalg.solve(information, by_row @ matrix - solved @ slope))
            return curvature.solve(slope) - beta_step @ solved, beta_step

        return curvature, solve


def coefficient_information(
    matrix: Floats, layout: Layout, curvature: Curvature, loads: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """How the mode falls with each coefficient (p, q), and their information at a known T."""
    weighted, shape = matrix.T * weights, (-1, layout.size)
    cross = np.reshape([layout.collect(loads, column) for column in weighted], shape)
    solved = np.reshape([curvature.solve(row) for row in cross], shape)
    information: Any = weighted @ matrix - solved @ cross.T
    return solved, information


def without_flats(information: Floats) -> Floats:
    """The information, with some curvature along any direction that has none."""
    if not np.isfinite(information).all():
        return information
    sizes, axes = np.linalg.eigh(information)
    return np.asarray((axes * np.where(np.abs(sizes) < FLAT, FLAT, sizes)) @ axes.T)
