"""The result of a nonlinear fit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from smallsample.core.plotting import axes, legend_above, literal
from smallsample.core.record import record
from smallsample.core.types import Bools, Floats
from smallsample.data import as_frame
from smallsample.errors import AccuracyWarning, warn
from smallsample.families import Family, Outcome
from smallsample.formula import Design
from smallsample.formula.columns import with_headers
from smallsample.models.fit import Fit
from smallsample.models.nonlinear.curve import Inputs
from smallsample.models.nonlinear.kinks import held_statistics
from smallsample.models.nonlinear.model import Model, curve_family, read_model
from smallsample.models.nonlinear.region import Region, joint_threshold
from smallsample.models.nonlinear.restricted import restricted_deviances
from smallsample.models.nonlinear.survey import parameter_survey

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Tests of a curve with a kink start from a region this large.
_TESTED_THRESHOLD = 25.0


@record
class NLSFit(Fit):
    """A fitted nonlinear curve.

    ``deviance`` is the weighted residual sum of squares for normal errors. ``exact`` says that the
    curve passes through the data to within rounding. ``stored_limits`` holds the 95% profile limits
    of a model with Python functions, which JSON cannot carry.
    """

    _hooks: ClassVar[tuple[str, ...]] = ("curve_inputs", "model", "region", "stored_limits")
    default_residuals = "response"
    band_notes = ("The band is for the curve linearised at the estimate.",)
    sum_of_terms = False

    deviance: float
    iterations: int | None = None
    exact: bool = False
    stored_limits: Floats | None = None

    @cached_property
    def model(self) -> Model:
        """The curve, its bounds and its likelihood."""
        sizes = self.params.where(self.params.abs() > self.bse, self.bse)
        return read_model(self.call.arguments, near=dict(zip(sizes.index, sizes, strict=True)))

    @cached_property
    def design(self) -> Design:
        """The design of the response on the covariates: the rows used and the factors' levels."""
        return self.model.design

    @property
    def title(self) -> str:
        family = self.response_family
        # A family that is named after a person keeps its capital.
        name = family.name.replace("-", " ").replace("poisson", "Poisson").replace("gauss", "Gauss")
        return "Nonlinear least squares" if family.quadratic else f"Nonlinear {name} regression"

    @property
    def default_interval(self) -> str:
        return "profile"

    @cached_property
    def response_family(self) -> Family:
        return curve_family(self.family)

    @cached_property
    def outcome(self) -> Outcome:
        return self.model.outcome

    @property
    def objective(self) -> str:
        return "likelihood"

    @property
    def profile_df(self) -> float | None:
        return self.df_reference

    @property
    def df_resid(self) -> int:
        return self.nobs - len(self.params)

    @property
    def term_columns(self) -> dict[str, Bools]:
        return {name: np.asarray(self.params.index == name) for name in self.params.index}

    def likelihood_ratios(self, names: Sequence[str], values: Floats) -> Floats:
        places = self.params.index.get_indexer(pd.Index(names))
        if not self.exact and (region := self.region(_TESTED_THRESHOLD)).kinked:
            rise = held_statistics(region, places, values)
        else:
            least = restricted_deviances(
                self.model, np.asarray(self.params, dtype=np.float64), places, values
            )
            with np.errstate(all="ignore"):
                rise = (least - self.deviance) / self.scale
        return np.where(rise > -1e-6, np.maximum(rise, 0.0), np.nan)

    def row_deviances(self) -> Floats:
        family = self.response_family
        means = self.fittedvalues.to_numpy().clip(*family.mean_range)
        return self.outcome.weights * np.maximum(family.deviance(self.outcome.y, means), 0.0)

    def row_variances(self) -> Floats:
        """R's Pearson residuals for ``nls`` are in units of the residual standard error."""
        return super().row_variances() * (self.scale if self.response_family.quadratic else 1.0)

    @property
    def scale(self) -> float:
        """The dispersion: the residual variance for normal errors, and 1 where it is known."""
        if self.response_family.quadratic:
            return self.deviance / self.df_resid
        if not self.response_family.estimates_dispersion:
            return 1.0
        deviance = self.model.deviance
        means = deviance.curve.values(
            np.asarray(self.params, dtype=np.float64)[None], deviance.inputs
        )
        return deviance.dispersion(means[0], len(self.params))

    @cached_property
    def dispersion(self) -> float:
        return self.scale

    @property
    def sigma(self) -> float:
        """The residual standard error."""
        return float(np.sqrt(self.scale))

    @property
    def resid(self) -> pd.Series[float]:
        """The response, as a proportion for the binomial, less the curve."""
        return self.residuals("response")

    def details(self) -> Sequence[tuple[str, object]]:
        normal = self.response_family.quadratic
        label, value = (
            ("Residual standard error", self.sigma) if normal else ("Deviance", self.deviance)
        )
        return [*super().details(), (label, f"{value:.6g} on {self.df_resid} degrees of freedom")]

    def remarks(self) -> Sequence[str]:
        unbounded = self.params.index[np.isinf(self.conf_int().to_numpy()).any(axis=1)]
        note = f"The data do not bound {', '.join(unbounded)}: a profile limit is infinite."
        return [*super().remarks(), *([note] if len(unbounded) else []), *self._doubts]

    def region(self, threshold: float) -> Region:
        """The parameters whose scaled deviance is within ``threshold`` of the least."""
        deviance, centre = self.model.deviance, np.asarray(self.params, dtype=np.float64)
        root = deviance.information_root(centre)
        return self.model.region(centre, root.T @ root / self.scale, self.scale, threshold)

    def find_limits(self, alpha: float) -> Floats:
        if self.exact:
            return np.repeat(np.asarray(self.params, dtype=np.float64)[:, None], 2, axis=1)
        if self.stored_limits is not None and alpha == 0.05:
            return self.stored_limits
        survey = parameter_survey(self.region(joint_threshold(alpha, 1, self.df_reference)))
        for doubt in survey.doubts(self.model.names):
            warn(doubt, AccuracyWarning)
            self._doubts[:] = [doubt]
        return survey.parameter_limits

    @cached_property
    def _doubts(self) -> list[str]:
        return []

    def curve_inputs(self, new_data: Any) -> Inputs:
        """New rows, checked against the fitted columns and levels, as the curve takes them."""
        frame = with_headers(as_frame(new_data), self.model.covariates)
        self.design.new_columns(frame)
        return self.model.deviance.curve.inputs(frame)

    def linearise(self, new_data: Any) -> tuple[Floats, Floats]:
        """The curve at new rows (m,), and its gradient in the parameters (m, p)."""
        frame = with_headers(as_frame(new_data), self.model.covariates)
        curve = self.model.deviance.curve
        values, jacobian = curve.gradients(
            np.asarray(self.params, dtype=np.float64)[None], self.curve_inputs(frame)
        )
        missing = frame[list(self.model.covariates)].isna().to_numpy().any(axis=1)
        missing |= np.isnan(values[0])
        return np.where(missing, np.nan, values[0]), np.where(missing, np.nan, jacobian[0]).T

    def linear_predictor(self, new_data: Any = None) -> Floats:
        """The curve at new rows, or at the rows that were fitted."""
        return self.linearise(self.design.frame if new_data is None else new_data)[0]

    def plot(
        self,
        *,
        alpha: float = 0.05,
        intercept: bool = False,
        exponentiate: bool | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the data and the curve, once for each combination of factor levels.

        Unless there is just one numeric covariate, draw the estimates and their limits.
        """
        factors = [name for name in self.model.covariates if name in self.design.levels]
        numeric = [name for name in self.model.covariates if name not in factors]
        if len(numeric) != 1:
            return super().plot(alpha=alpha, exponentiate=exponentiate, ax=ax)
        ax, frame, across = axes(ax), self.design.frame.reset_index(drop=True), numeric[0]
        groups = frame.groupby(factors, observed=True) if factors else [((), frame)]
        for levels, rows in groups:
            grid = rows.iloc[[0] * 200].copy()
            grid[across] = np.linspace(frame[across].min(), frame[across].max(), len(grid))
            label = literal(", ".join(map(str, levels)))
            (line,) = ax.plot(grid[across], self.predict(grid), label=label)
            ax.plot(rows[across], self.model.outcome.y[rows.index], "o", color=line.get_color())
        if factors:
            legend_above(ax, literal(", ".join(factors)))
        response = self.design.response
        ax.set(xlabel=literal(across), ylabel=literal(response.name if response else "Residual"))
        return ax
