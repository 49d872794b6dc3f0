"""What every fit with random effects offers: the effects, their variances and predictions."""

from __future__ import annotations

import abc
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from smallsample.core.checks import check_alpha, check_choice, check_count
from smallsample.core.plotting import axes, literal
from smallsample.core.record import record
from smallsample.core.types import Bools, Floats
from smallsample.data import as_frame
from smallsample.errors import InputError
from smallsample.families import Family
from smallsample.models.clustered.base_fit import MaximisedFit, whole_numbers
from smallsample.models.clustered.mixed_blocks import Curvature, Layout
from smallsample.models.clustered.mixed_likelihood import coefficient_information
from smallsample.models.clustered.random_design import Component, Effects, components

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 60
# The links under which averaging over the effects only moves the linear predictor.
_MARGINAL_PREDICTORS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "log": lambda eta, sigma: eta + sigma**2 / 2,
    "probit": lambda eta, sigma: eta / np.sqrt(1 + sigma**2),
}


@record
class EffectsFit(MaximisedFit):
    """A fit with normal random effects.

    Three mappings have an entry for each random term, under the name of its grouping; as in lme4,
    a second term on ``g`` is ``g.1``. ``random_covariances`` has the covariance matrix of the
    term's effects, ``random_effects`` their conditional modes with a row for each cluster, and
    ``conditional_covariances`` a matrix for each of those rows.
    """

    _hooks: ClassVar[tuple[str, ...]] = (
        "component_limits",
        "component_statistics",
        "component_values",
        "components",
        "knows",
        "random_design",
    )

    nodes: int

    if TYPE_CHECKING:  # a subclass has each of these as a field or as a property

        @property
        def random_covariances(self) -> Mapping[str, pd.DataFrame]: ...
        @property
        def random_effects(self) -> Mapping[str, pd.DataFrame]: ...
        @property
        def conditional_covariances(self) -> Mapping[str, Floats]: ...
        @property
        def singular(self) -> bool: ...
        @cached_property
        def random_design(self) -> tuple[Effects, ...]: ...

    @property
    def components(self) -> list[Component]:
        """The standard deviations and correlations that were estimated."""
        return components(self.random_design)

    @property
    def component_values(self) -> Floats:
        """Their estimates."""
        return read_components([table.to_numpy() for table in self.random_covariances.values()])

    @abc.abstractmethod
    def component_limits(self, place: int, alpha: float) -> Floats:
        """The profile limits of one of the ``components``."""

    @abc.abstractmethod
    def component_statistics(self, place: int, values: Floats) -> Floats:
        """The likelihood-ratio statistics for one of the ``components`` having each value."""

    def information_given_variances(self) -> pd.DataFrame:
        """The coefficients' expected information at the modes, if the variances were known.

        Its inverse is lme4's ``vcov(fit, use.hessian = FALSE)``.
        """
        self.require_finite("This information")
        names = self.params.index[~self.aliased]
        return pd.DataFrame(self._given_variances[0], names, names, copy=True)

    def leverage(self, weights: str = "working") -> pd.Series[float]:
        """Each row's leverage on its own conditional prediction, if the variances were known.

        It is the variance of that linear predictor times the row's ``"working"`` weight. lme4's
        ``hatvalues`` takes the ``"prior"`` weight instead, and so can exceed 1.
        """
        check_choice("weights", weights, ("working", "prior"))
        self.require_finite("Leverage")
        _, variances, working = self._given_variances
        return self.indexed(
            variances * (working if weights == "working" else self.outcome.weights), None
        )

    def cooks_distance(self, weights: str = "working") -> pd.Series[float]:
        """Cook's distance of each row as in ``glm``, from its Pearson residual and ``leverage``."""
        hat, pearson = self.leverage(weights), self.residuals("pearson")
        return (pearson / (1 - hat)) ** 2 * hat / int(self.estimated.sum())

    @cached_property
    def _given_variances(self) -> tuple[Floats, Floats, Floats]:
        """The coefficients' information, and each row's predictor variance and working weight."""
        fit, terms, problem = self.computed_natively(), self.random_design, self.problem
        roots = [covariance_root(table.to_numpy()) for table in self.random_covariances.values()]
        loads = np.hstack([term.matrix @ root for term, root in zip(terms, roots, strict=True)])
        layout = Layout.of([term.clusters.codes for term in terms for _ in term.names])
        at = problem.family.pointwise(np.asarray(fit.predict(scale="link")), problem.outcome.y)
        weights, matrix = problem.outcome.weights * at.expected, problem.matrix
        curvature = Curvature(layout, loads, weights)
        solved, information = coefficient_information(matrix, layout, curvature, loads, weights)
        left = matrix.T - [layout.expand(loads, shift) for shift in solved]
        variances = np.einsum("ij,ijk,ik->i", loads, curvature.among_rows(), loads)
        variances += (left * np.linalg.solve(information, left)).sum(axis=0)
        return information, variances, weights

    def variance_components(self, alpha: float = 0.05) -> pd.DataFrame:
        """The standard deviations and correlations of the random effects, with profile limits."""
        alpha, labels = check_alpha(alpha), [part.label for part in self.components]
        lower, upper = np.array([self.component_limits(at, alpha) for at in range(len(labels))]).T
        return pd.DataFrame(
            {"term": labels, "estimate": self.component_values, "lower": lower, "upper": upper}
        )

    def predict(
        self,
        new_data: Any = None,
        scale: str = "response",
        *,
        kind: str = "conditional",
        groups: Collection[str] | None = None,
    ) -> pd.Series[float]:
        """Predictions on the ``"response"`` or ``"link"`` scale.

        ``kind="conditional"`` adds each row's predicted cluster effects, as lme4 does, or those of
        the terms named in ``groups``. An effect is 0 for a new cluster, and where the new data
        have no cluster column. ``"typical"`` sets every effect to 0. ``"marginal"`` averages the
        mean over the distribution of effects.
        """
        check_choice("scale", scale, ("response", "link"))
        check_choice("kind", kind, ("conditional", "typical", "marginal"))
        if groups is not None and kind != "conditional":
            raise InputError(
                f"groups chooses among the predicted effects, and kind={kind!r} has none."
            )
        link, terms = self.response_family.link, self._terms(groups)
        eta = np.asarray(super().predict(new_data, "link"), dtype=float)
        table = None if new_data is None else as_frame(new_data)
        if kind == "marginal":
            sigma = np.sqrt(sum(self._variance(effects, table) for effects in terms))
            mean = _marginal_mean(self.response_family, eta, sigma)
            return self.indexed(mean if scale == "response" else link.function(mean), new_data)
        if kind == "conditional":
            shift = sum(self._shift(effects, table) for effects in terms)
            eta = np.where(np.isinf(eta), eta, eta + shift)
        return self.indexed(link.inverse(eta) if scale == "response" else eta, new_data)

    def _terms(self, groups: Collection[str] | None) -> Sequence[Effects]:
        if groups is None:
            return self.random_design
        terms = {effects.name: effects for effects in self.random_design}
        names = dict.fromkeys([groups] if isinstance(groups, str) else groups)
        return [terms[check_choice("Each of groups", name, terms)] for name in names]

    def _shift(self, effects: Effects, table: pd.DataFrame | None) -> Floats:
        modes = self.random_effects[effects.name].to_numpy()
        if table is None:
            return np.asarray((effects.matrix * modes[effects.clusters.codes]).sum(axis=1))
        positions = effects.positions(table)
        if (positions < 0).all():
            return np.zeros(len(table))
        return np.where(
            positions < 0, 0, (effects.new_matrix(table) * modes[positions]).sum(axis=1)
        )

    def _variance(self, effects: Effects, table: pd.DataFrame | None) -> Floats:
        matrix = effects.matrix if table is None else effects.new_matrix(table)
        spread = matrix @ self.random_covariances[effects.name].to_numpy()
        return np.asarray(np.maximum((spread * matrix).sum(axis=1), 0.0))

    def knows(self, new_data: Any, groups: Collection[str] | None = None) -> Bools:
        """Which new rows belong only to clusters that were fitted."""
        table = as_frame(new_data)
        known = [term.positions(table) >= 0 for term in self._terms(groups)]
        return np.asarray(np.all([np.ones(len(table), bool), *known], axis=0))

    def simulate(
        self, replicates: int = 1, *, seed: int | np.random.Generator = 0, new_effects: bool = True
    ) -> Floats:
        """New counts for the fitted rows: shape (replicates, rows).

        The cluster effects are drawn anew, or else are the predicted ones. A binomial count is out
        of the row's trials times its weight.
        """
        self.require_finite("Simulation")
        family = self.response_family
        weights, generator = self.problem.outcome.weights, np.random.default_rng(seed)
        if not (whole_numbers(weights) and (family.binary or weights.max() <= 1)):
            raise InputError("These weights are not numbers of trials, so nothing can be drawn.")
        eta = np.tile(self.linear_predictor(), (check_count("replicates", replicates), 1))
        for effects in self.random_design:
            eta += (
                self._drawn(effects, generator, len(eta))
                if new_effects
                else self._shift(effects, None)
            )
        mean = _valid_mean(family, eta)
        if not family.binary:
            return family.draw(generator, mean, np.ones(len(weights)), 1.0)
        return np.asarray(generator.binomial(np.rint(weights).astype(int), mean), dtype=float)

    def _drawn(self, effects: Effects, generator: np.random.Generator, count: int) -> Floats:
        root = covariance_root(self.random_covariances[effects.name].to_numpy())
        u = generator.standard_normal((count, len(effects.clusters.labels), len(root)))
        return np.asarray((u[:, effects.clusters.codes] * (effects.matrix @ root)).sum(axis=2))

    def details(self) -> Sequence[tuple[str, object]]:
        rules = {0: "Laplace approximation at the joint mode", 1: "Laplace approximation"}
        rule = rules.get(self.nodes, f"adaptive, {self.nodes} nodes")
        return [*super().details(), ("Quadrature", rule)]

    def plot_effects(
        self,
        group: str | None = None,
        effect: str | None = None,
        *,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw one effect of each cluster in order, with normal limits; by default the first."""
        name = self._terms(group)[0].name
        table = self.random_effects[name]
        names = list(table.columns)
        column = 0 if effect is None else names.index(check_choice("effect", effect, names))
        order, ax = np.argsort(table.to_numpy()[:, column], kind="stable"), axes(ax)
        errors = np.sqrt(self.conditional_covariances[name][order, column, column])
        places, critical = np.arange(len(table)), -special.ndtri(check_alpha(alpha) / 2)
        ax.axhline(0, color="0.7", linewidth=0.8)
        ax.errorbar(places, table.iloc[order, column], critical * errors, fmt="o", markersize=3)
        if len(table) <= _MOST_LABELS:
            ax.set_xticks(places, [literal(label) for label in table.index[order]], rotation=90)
        label = f"{names[column]} on the {self.link} scale, with {100 * (1 - alpha):g}% limits"
        ax.set(xlabel=literal(name), ylabel=literal(label))
        return ax


def read_components(covariances: Sequence[Floats]) -> Floats:
    """The standard deviations and correlations of some terms, in the order of `components`."""
    parts = []
    for covariance in covariances:
        spread = np.sqrt(covariance.diagonal())
        with np.errstate(invalid="ignore", divide="ignore"):
            table = (covariance / np.outer(spread, spread)).clip(-1, 1)
        np.fill_diagonal(table, spread)
        parts.append(table[np.triu_indices(len(table))])
    return np.concatenate(parts)


def covariance_root(covariance: Floats) -> Floats:
    """The lower Cholesky factor of a covariance that may be singular: lme4's ``theta``."""
    root = np.zeros_like(covariance)
    for column in range(len(root)):
        rest = covariance[column:, column] - root[column:] @ root[column]
        if not rest[0] <= 1e-14 * covariance[column, column] < np.inf:
            root[column:, column] = rest / np.sqrt(rest[0])
    return root


def _valid_mean(family: Family, eta: Floats) -> Floats:
    """The mean, held at the edge of its range where a cluster effect takes it beyond."""
    return family.link.inverse(eta.clip(*family.predictor_range))


def _marginal_mean(family: Family, eta: Floats, sigma: Floats) -> Floats:
    """The mean at eta + sigma * u, averaged over standard normal u."""
    sigma = np.where(np.isfinite(sigma), sigma, np.nan)
    shift = _MARGINAL_PREDICTORS.get(family.link.name)
    if shift and family.link.ends == family.mean_range:
        return family.link.inverse(shift(eta, sigma))
    # The trapezoidal rule, unlike Gauss-Hermite, stays accurate when sigma makes the link a step.
    largest = np.nan_to_num(sigma).max(initial=0.0)
    step = 0.25 / (10.0 if family.link.has_units else max(largest, 1.0))
    reach = 9 + min(largest, 10.0)
    points = np.arange(-reach, reach, step)
    weights = np.exp(-(points**2) / 2)
    pieces = np.array_split(np.arange(len(eta)), 1 + len(eta) * len(points) // 1_000_000)
    means = [
        _valid_mean(family, eta[at, None] + sigma[at, None] * points) @ weights for at in pieces
    ]
    return np.asarray(np.minimum(np.concatenate(means) / weights.sum(), family.mean_range[1]))
