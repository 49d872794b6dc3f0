"""Maximise the likelihood of a model with several random effects, singular fits included."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from smallsample.core.types import Floats, Ints
from smallsample.models.clustered.approximation import CheckedProfile
from smallsample.models.clustered.glmm_solver import out_of_range
from smallsample.models.clustered.maximum import Maximum
from smallsample.models.clustered.mixed_likelihood import (
    FLAT,
    JointModes,
    Laplace,
    Structure,
    coefficient_information,
    without_flats,
)
from smallsample.models.clustered.random_design import Effects
from smallsample.models.clustered.rows import ClusteredRows, IndependentFit
from smallsample.models.problem import Problem
from smallsample.solvers.newton import safeguarded

_START = 0.8
# A direction of a covariance is dropped if it is this small, and the likelihood is as high without.
_SMALL, _NO_GAIN = 0.05, 1e-10


@dataclass(frozen=True)
class MixedMaximum(Maximum):
    """The parameters are the coefficients that are not aliased, and then the entries of T.

    ``flat`` says that the likelihood has no curvature along some change of T.
    """

    likelihood: Laplace
    flat: bool

    @property
    def parameters(self) -> tuple[Floats, Floats]:
        """The coefficients along the finite axes, and T."""
        return Laplace.split(self.likelihood, self.finite.point)

    def covariances(self, factor: Floats) -> list[Floats]:
        """The covariance of each term's effects, at some T."""
        structure = self.likelihood.structure
        own = structure.back @ factor
        return [own[span] @ own[span].T for span in structure.spans]

    @property
    def singular(self) -> bool:
        """Whether some combination of a term's effects has no variance."""
        return bool((self.parameters[1].diagonal() == 0).any())

    @cached_property
    def conditional(self) -> tuple[Floats, Floats]:
        """The modes (n, k) of each row's effects, and their covariances (n, k, k)."""
        likelihood, (beta, factor) = self.likelihood, self.parameters
        structure = likelihood.structure
        loads, own = structure.columns @ factor, structure.back @ factor
        if (mode := likelihood.mode(beta, loads)) is None:
            return loads * np.nan, np.full(structure.layout.cells.shape, np.nan)
        among = likelihood.expected_curvature(mode, loads).among_rows()
        return mode.u[structure.layout.places] @ own.T, own @ among @ own.T


def solve_mixed(problem: Problem, terms: tuple[Effects, ...], nodes: int) -> MixedMaximum:
    """Find the maximum, by the Laplace approximation or, with no nodes, at the joint mode."""
    plain, all_weights, clusters = (
        IndependentFit.of(problem),
        problem.outcome.weights,
        terms[0].clusters,
    )
    weights = np.where(plain.separated, 0.0, all_weights)
    rows = ClusteredRows.of(problem, clusters, plain.back @ plain.axes, weights)
    structure = Structure.of(terms, np.argsort(clusters.codes, kind="stable"), rows.unit)
    likelihood = Laplace(rows, structure) if nodes else JointModes(rows, structure, plain.start)
    count = len(structure.free[0])
    point, top, converged = climb(likelihood, plain.start if nodes else np.zeros(0))
    likelihood.top = top
    information = likelihood.information(point)
    if rows.bounded and not (converged and np.isfinite(information).all()):
        raise out_of_range(rows)
    flat = converged and bool((np.abs(np.linalg.eigvalsh(np.nan_to_num(information))) < FLAT).any())
    information = without_flats(information)
    if not nodes:
        beta, known = _at_joint_mode(likelihood, point)
        point, information = np.append(beta, point), linalg.block_diag(known, information)
    return MixedMaximum.at(
        likelihood,
        point,
        top,
        information,
        **plain.with_further(count),
        kind=CheckedProfile,
        converged=converged and bool(weights.any()),
        whole=lambda: Laplace(
            ClusteredRows.of(problem, clusters, plain.back, all_weights), structure, top
        ),
        likelihood=likelihood,
        flat=flat,
    )


def climb(likelihood: Laplace, beta: Floats) -> tuple[Floats, float, bool]:
    """The point that the ascent from some coefficients reaches, its value, and if it converged."""
    for size in _START * 0.5 ** np.arange(10):  # under some links, large effects have no mode
        start = np.append(beta, size * likelihood.identity)
        if np.isfinite(likelihood.gradient(start)[0]):
            break

    def downhill(point: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood.gradient(point)
        return (-value, -gradient) if np.isfinite(value) else (np.inf, np.zeros_like(point))

    # A Hessian costs a gradient for each parameter, so Newton's method only finishes the ascent.
    with np.errstate(all="ignore"):
        near = optimize.minimize(
            downhill, start, jac=True, method="L-BFGS-B", options={"maxcor": 30}
        ).x
        point, top, converged = (part[0] for part in safeguarded(likelihood, near[None])[0])
    return (*_on_boundary(likelihood, point, float(top)), bool(converged))


def _on_boundary(likelihood: Laplace, point: Floats, top: float) -> tuple[Floats, float]:
    """Make a covariance exactly singular where the ascent was only approaching that."""
    structure, floor = likelihood.structure, top - _NO_GAIN * (1 + abs(top) / 100)
    width = len(point) - len(structure.free[0])
    for span in structure.spans:
        axes, sizes, _ = np.linalg.svd(structure.factor(point[width:])[span, span])
        for rank in range(int((sizes >= _SMALL).sum()), len(sizes)):
            factor = structure.factor(point[width:])
            factor[span, span] = triangular(axes[:, :rank] * sizes[:rank])
            trial = np.append(point[:width], factor[structure.free])
            if (value := likelihood.gradient(trial)[0]) >= floor:
                point, top = trial, value
                break
    return point, top


def triangular(factor: Floats) -> Floats:
    """The square lower triangle L, with no negative diagonal, for which L L' = factor factor'."""
    root = np.zeros((len(factor), len(factor)))
    if factor.size:
        root[:, : min(factor.shape)] = np.linalg.qr(factor.T)[1].T
    return np.asarray(root * np.where(root.diagonal() < 0, -1, 1) + 0.0)


def _at_joint_mode(likelihood: Laplace, point: Floats) -> tuple[Floats, Floats]:
    """The coefficients at the joint mode, and their information if T were known."""
    beta, factor = likelihood.split(point)
    loads = likelihood.structure.columns @ factor
    if (mode := likelihood.mode(beta, loads)) is None:
        return beta * np.nan, np.outer(beta, beta) * np.nan
    curvature = likelihood.expected_curvature(mode, loads)
    weights = likelihood.rows.weights * mode.rows.expected
    matrix, layout = likelihood.rows.matrix, likelihood.layout
    return mode.beta, coefficient_information(matrix, layout, curvature, loads, weights)[1]


def holding(solved: MixedMaximum, places: Ints, values: Floats) -> tuple[ClusteredRows, Floats]:
    """The rows with some coefficients moved into the offset, and a start for the others."""
    rows, beta = solved.likelihood.rows, solved.parameters[0]
    held = solved.finite.back[places, : len(beta)]
    free, fixed = linalg.null_space(held), linalg.lstsq(held, values)[0]
    return replace(rows, matrix=rows.matrix @ free, offset=rows.predictor(fixed)), beta @ free
