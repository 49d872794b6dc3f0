"""What every regression fit offers."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd

import smallsample
from smallsample.core.checks import check_alpha, check_choice, check_count, did_you_mean, quoted
from smallsample.core.labels import labels
from smallsample.core.plotting import forest
from smallsample.core.ratios import exponentiated, with_ratios
from smallsample.core.record import Call, Engine, record
from smallsample.core.result import Result
from smallsample.core.types import Bools, Floats
from smallsample.errors import (
    AccuracyWarning,
    ConvergenceWarning,
    InputError,
    SeparationError,
    SmallSampleWarning,
    warn,
)
from smallsample.families import Family, Outcome, get_family
from smallsample.families.event import describe_event
from smallsample.formula import Design
from smallsample.models.description import count_subjects, dropped_remark, reference_fact
from smallsample.models.estimators import Estimator, get_estimator
from smallsample.models.hypothesis import JointTest, Terms, null_values, wald_statistic
from smallsample.models.inputs import design_of
from smallsample.models.problem import row_deviances
from smallsample.models.profile_curve import PITCH, ProfileCurve, gap_notes, make_grid, round_out
from smallsample.numerics.quantiles import single_tail, upper_quantile
from smallsample.solvers.profile import Profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TermTest = Literal["deviance", "likelihood", "penalised", "wald"]
_MOST_CELLS = 1 << 20


class UndefinedError(InputError, AttributeError):
    """A figure that has no meaning for this model. ``hasattr`` is false for it."""


@record
class Fit(Result):
    """A fitted regression model, with statsmodels' attribute names and R's labels.

    ``params`` is NaN for an aliased column. ``nobs`` counts the rows that took part and
    ``n_dropped`` those dropped for a missing value. ``df_reference`` is the degrees of freedom of
    the t distribution used for tests, or None for the normal.

    A subclass gives ``title``, and replaces the ``_hooks`` whose defaults do not suit it. One that
    names its ``objective`` and gives a ``profiler`` has likelihood-ratio tests, profiles and tests
    of terms. An engine other than the library is asked ``"profile"`` (with ``alpha``), ``"test"``
    (with ``null``) and ``"predict"`` (with ``new_data`` and ``scale``).
    """

    _hooks: ClassVar[tuple[str, ...]] = (
        *("band_notes", "describe_limits", "describe_tests", "grouping", "modelled", "slopes"),
        *("check_profiled", "coefficients_of", "computed_natively", "default_interval"),
        *("default_residuals", "estimated", "estimator", "find_limits", "has_means"),
        *("has_null_model", "informing_matrix", "inner", "labelled", "likelihood_ratios"),
        *("linearise", "objective", "ordinary_llf", "outcome", "parameter_count"),
        *("prediction_family", "prediction_notes", "problem", "profile_df", "profiler"),
        *("ratio_statistics", "refit", "require_means", "response_family", "row_deviances"),
        *("row_slopes", "row_variances", "signed_roots", "sum_of_terms", "term_columns"),
        *("term_test", "unprofiled", "wald_columns", "profile_top"),
    )
    digits = 4
    default_residuals: ClassVar[str] = "deviance"
    has_means: ClassVar[bool] = True
    band_notes: ClassVar[tuple[str, ...]] = ()
    prediction_notes: ClassVar[tuple[str, ...]] = ()
    sum_of_terms: ClassVar[bool] = True

    params: pd.Series[float]
    covariance: pd.DataFrame
    llf: float
    nobs: int
    n_dropped: int = 0
    converged: bool = True
    family: str = "binomial"
    link: str = "logit"
    df_reference: float | None = None

    @cached_property
    def design(self) -> Design:
        """The model matrix, with the terms, levels and rows that it was built from."""
        return design_of(self.call.arguments)

    @cached_property
    def response_family(self) -> Family:
        """The family and link as an object."""
        return get_family(self.family, self.link)

    @cached_property
    def outcome(self) -> Outcome:
        """The response and the weights of the fitted rows."""
        return self.response_family.read_response(self.design)

    @property
    def prediction_family(self) -> Family:
        """The family whose link and range the predictions have."""
        return self.response_family

    @property
    def estimator(self) -> Estimator:
        """The rule that gave the estimates, as an object."""
        return get_estimator("ml")

    @property
    def event(self) -> str | None:
        """The outcome whose probability is modelled, with its count; None unless it is binary."""
        if not self.response_family.binary or self.design.response is None:
            return None
        return describe_event(self.design, self.outcome)

    @property
    def modelled(self) -> str:
        """The event without its count, or else the name of the response."""
        return (self.event or "").rpartition(", ")[0] or self.outcome.name

    @property
    def default_interval(self) -> str:
        """The method of ``conf_int`` that R's ``confint`` uses for this model."""
        return "wald"

    @property
    def bse(self) -> pd.Series[float]:
        """Standard errors."""
        return self.labelled(self.wald_columns()[1])

    @property
    def tvalues(self) -> pd.Series[float]:
        """Each estimate over its standard error."""
        return self.labelled(self.wald_columns()[2])

    @property
    def pvalues(self) -> pd.Series[float]:
        """Two-sided p-values for a coefficient of zero."""
        return self.wald_pvalues

    @property
    def wald_pvalues(self) -> pd.Series[float]:
        """The p-values of ``tvalues``, even where ``pvalues`` has those of a better test."""
        return self.labelled(self.wald_columns()[3])

    def wald_columns(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The estimates, their standard errors, the ratios and their p-values, as arrays."""
        estimates = np.asarray(self.params.to_numpy(), dtype=float)
        errors: Floats = np.sqrt(self.covariance.to_numpy().diagonal())
        with np.errstate(invalid="ignore", divide="ignore"):
            ratios = estimates / errors
        return estimates, errors, ratios, 2 * single_tail(np.abs(ratios), self.df_reference)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the estimates."""
        return self.covariance.copy()

    def labelled(self, values: Floats) -> pd.Series[float]:
        """One value a coefficient, under the coefficients' names."""
        return pd.Series(np.array(values), self.params.index, copy=False)

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Confidence limits, in columns ``lower`` and ``upper``.

        ``method`` is ``"profile"``, ``"wald"`` (normal quantiles, as ``confint.default``), ``"t"``
        (Wald with t quantiles, where the variance is estimated), or None for what R's ``confint``
        does. A limit that could not be found is NaN; ``profile_limits`` gives each one's status.
        """
        alpha = check_alpha(alpha)
        method = self.default_interval if method is None else method
        if check_choice("method", method, ("profile", "wald", "t")) == "profile":
            limits = self._profile_limits(alpha).copy()
        else:
            spread = self._quantile(alpha, method) * self.bse.to_numpy()
            with np.errstate(invalid="ignore"):
                limits = self.params.to_numpy()[:, None] + spread[:, None] * [-1, 1]
        return pd.DataFrame(limits, self.params.index, labels(("lower", "upper")), copy=False)

    def _quantile(self, alpha: float, method: str) -> float:
        if method == "t" and self.df_reference is None:
            raise InputError("method='t' needs a fit with an estimated variance; use 'wald'.")
        return upper_quantile(alpha / 2, self.df_reference if method == "t" else None)

    def profile_limits(self, alpha: float = 0.05) -> pd.DataFrame:
        """Profile likelihood limits, each with its status: ok, infinite, failed or aliased."""
        table = self.conf_int(alpha, "profile")
        status = np.where(np.isinf(table), "infinite", np.where(table.isna(), "failed", "ok"))
        status[self.aliased] = "aliased"
        return table.assign(lower_status=status[:, 0], upper_status=status[:, 1])

    def find_limits(self, alpha: float) -> Floats:
        """The (p, 2) profile limits: infinite where unbounded, NaN where not found."""
        raise InputError(f"Profile limits are not defined for this fit ({self.title}); use 'wald'.")

    @cached_property
    def _profiles(self) -> dict[float, Floats]:
        return {}

    def _profile_limits(self, alpha: float) -> Floats:
        if alpha not in self._profiles:
            if self.engine.native:
                limits = self.find_limits(alpha)
            else:
                limits = np.asarray(self.engine.ask(self.call, "profile", alpha=alpha), dtype=float)
            self._profiles[alpha] = limits
            for message in self._failures(limits):
                warn(message, AccuracyWarning)
        return self._profiles[alpha]

    def _failures(self, limits: Floats) -> list[str]:
        failed = [
            f"{self.params.index[row]} ({('lower', 'upper')[side]})"
            for row, side in zip(*np.isnan(limits).nonzero(), strict=True)
            if not self.aliased[row]
        ]
        return [f"These profile limits were not found: {', '.join(failed)}."] if failed else []

    @property
    def aliased(self) -> Bools:
        """Which coefficients belong to columns that earlier columns explain."""
        return np.isnan(self.params.to_numpy())

    @property
    def estimated(self) -> Bools:
        """Which coefficients are neither aliased nor held at zero."""
        return ~self.aliased

    @property
    def term_columns(self) -> dict[str, Bools]:
        """The coefficients of each term, by its label."""
        design = self.design
        return {term: design.assign == place for place, term in enumerate(design.terms, 1)}

    @property
    def has_null_model(self) -> bool:
        """Whether the model can still be fitted without any of its terms."""
        return self.design.intercept

    @property
    def informing_matrix(self) -> Floats:
        """The rows that inform the estimates: they determine whatever their combinations give."""
        return self.design.matrix[self.outcome.weights > 0]

    def require_means(self, purpose: str) -> None:
        """Refuse ``purpose`` if the model gives only contrasts, and no mean for a row."""
        if not self.has_means:
            raise InputError(
                f"{purpose} needs the mean of each row, and this fit ({self.title}) gives only "
                "contrasts. For those use simultaneous()."
            )

    def coefficients_of(self, term: str) -> list[str]:
        """The estimated coefficients that a coefficient's name or a term's label stands for."""
        if not isinstance(term, str):
            raise InputError(f"Coefficients and terms are given by name, not as {term!r}.")
        names = self.params.index
        chosen = np.asarray(names == term) if term in names else self.term_columns.get(term)
        if chosen is None:
            hint = did_you_mean(term, [*names, *self.term_columns])
            raise InputError(f"The model has no coefficient or term {term!r}.{hint}")
        if self.aliased[chosen].all():
            raise InputError(f"{term!r} is aliased with earlier columns, so it cannot be tested.")
        if held := list(names[chosen & ~self.aliased & ~self.estimated]):
            raise InputError(
                f"terms_fit holds {quoted(held)} at zero, so there is nothing to test."
            )
        return list(names[chosen & self.estimated])

    @property
    def objective(self) -> str | None:
        """What the estimates maximise, such as ``"penalised likelihood"``, if anything."""
        return None

    @property
    def term_test(self) -> TermTest:
        """How ``anova``, ``drop1`` and their kin test the terms."""
        return "likelihood" if self.objective else "wald"

    @property
    def inner(self) -> Fit:
        """The fit whose likelihood gives the tests and the profiles."""
        return self

    @property
    def unprofiled(self) -> list[str]:
        """The estimated coefficients about which that likelihood says nothing."""
        return []

    @property
    def profile_df(self) -> float | None:
        """The degrees of freedom of profile limits that use t, and otherwise None."""
        return None

    @cached_property
    def profiler(self) -> Profile:
        """The objective around its maximum. The ``estimated`` coefficients come first in it."""
        raise InputError(
            f"This fit ({self.title}) maximises no likelihood that can be profiled: "
            "use method='wald'."
        )

    def ratio_statistics(self, restricted: Floats) -> Floats:
        """Twice the fall from the maximum to each restricted maximum; NaN if the fit failed."""
        fall = 2 * (self.profiler.top - restricted)
        return np.where((fall > -1e-6) & self.converged, np.maximum(fall, 0.0), np.nan)

    def likelihood_ratios(self, names: Sequence[str], values: Floats) -> Floats:
        """The statistics for the k named coefficients being each row of ``values`` (m, k)."""
        profiler = self._profiler_for(names)
        places = self.params.index[self.estimated].get_indexer(pd.Index(names))
        functions = np.eye(len(profiler.back))[places]
        if len(names) > 1:
            tops = np.array([profiler.restricted(functions, row)[1] for row in values])
        else:
            count = min(1 + len(values) * self.nobs // _MOST_CELLS, len(values))
            parts = np.array_split(values[:, 0], count)
            tops = np.concatenate([profiler.maxima(functions[[0] * len(at)], at) for at in parts])
        return self.ratio_statistics(tops)

    def _profiler_for(self, names: Sequence[str]) -> Profile:
        return self.profiler

    def check_profiled(self, name: str) -> None:
        """Refuse a name that is not that of a coefficient with a profile."""
        if self.objective is None:
            raise InputError(f"This fit ({self.title}) maximises no likelihood, so has no profile.")
        if not isinstance(name, str) or name not in self.params.index:
            hint = did_you_mean(str(name), self.params.index)
            raise InputError(f"The model has no coefficient {name!r}.{hint}")
        if name not in self.params.index[self.estimated] or name in self.unprofiled:
            raise InputError(
                f"{name!r} has no profile: it is aliased, held at zero, or the intercept of FLIC."
            )

    @property
    def profile_top(self) -> float:
        """The maximum of the log-likelihood that is profiled, with any penalty."""
        return self.llf

    def signed_roots(self, name: str, values: Floats) -> Floats:
        """The root of one coefficient's statistic at each value, negative below the estimate."""
        roots = np.sqrt(self.inner.likelihood_ratios([name], values[:, None]))
        return np.where(values < self.params[name], -roots, roots)

    def test(
        self,
        terms: Terms = None,
        *,
        values: float | Sequence[float] | None = None,
        method: str | None = None,
    ) -> JointTest:
        """Test jointly that coefficients have given values; see :func:`joint_test`."""
        if terms is None:
            slopes = self.estimated & np.any(list(self.term_columns.values()), axis=0)
            terms = list(self.params.index[slopes if slopes.any() else self.estimated])
        null = null_values(terms, values, self.coefficients_of)
        if unprofiled := [name for name in null if name in self.unprofiled]:
            raise InputError(f"FLIC's {unprofiled[0]} has only the Wald test that pvalues gives.")
        if self.inner is not self:
            return self.inner.test(null, method=method)
        if method is None:  # for least squares the tests are one, but Wald's may be robust
            same = self.response_family.quadratic and self.sum_of_terms
            method = "likelihood" if self.objective and not same else "wald"
        df = self.df_reference
        if check_choice("method", method, ("likelihood", "wald")) == "wald":
            name, statistic = "Wald" if df is None else "F", self._wald_statistic(null)
        else:
            df = df if self.response_family.estimates_dispersion else None
            name = f"{self.objective}-ratio".capitalize() + ("" if df is None else " F")
            statistic = self._ratio_statistic(null)
        notes = () if statistic >= 0 else ("The test statistic could not be computed.",)
        if notes:
            warn(notes[0], ConvergenceWarning)
        return JointTest(
            call=Call.of("joint_test", fit=self, terms=null, method=method),
            method=name,
            null=null,
            statistic=statistic if df is None else statistic / len(null),
            df_reference=df,
            notes=notes,
            engine=self.engine,
        )

    def _wald_statistic(self, null: dict[str, float]) -> float:
        names = list(null)
        if infinite := [name for name in names if np.isinf(self.bse[name])]:
            raise SeparationError(
                f"The data are separated (separation): the estimate is infinite for "
                f"{', '.join(infinite)}, so there is no Wald test."
                + " Use method='likelihood'."
                * bool(self.objective)
            )
        gaps = self.params[names].to_numpy() - np.array(list(null.values()))
        statistic = wald_statistic(gaps, self.covariance.loc[names, names].to_numpy())
        return statistic if self.converged else np.nan

    def _ratio_statistic(self, null: dict[str, float]) -> float:
        if self.objective and not self.engine.native:
            return float(self.engine.ask(self.call, "test", null=null))
        return float(self.likelihood_ratios(list(null), np.array([list(null.values())]))[0])

    def profile(
        self,
        term: str | float | None = None,
        *,
        limits: tuple[float, float] | None = None,
        steps: int = 100,
        pitch: float | None = None,
        values: Sequence[float] | None = None,
        alpha: float = 0.05,
    ) -> Any:
        """The profile likelihood of the coefficient ``term``; see :func:`profile`.

        With an error rate in place of a name, it is the (p, 2) array of all profile limits.
        """
        if not isinstance(term, str):
            return self.find_limits(check_alpha(alpha if term is None else term))
        fit, alpha = self.computed_natively(), check_alpha(alpha)
        fit.check_profiled(term)
        estimate, error = float(fit.params[term]), float(fit.bse[term])
        if values is None:
            if limits is None:
                found = fit.conf_int(alpha, "profile")
                limits = found["lower"][term], found["upper"][term]
                pitch = PITCH if pitch is None else pitch
                if not np.isfinite(limits).all():
                    raise InputError(f"{term!r} has no finite confidence limits: give limits.")
            limits = limits if pitch is None else round_out(limits, estimate, error, pitch)
        elif pitch is not None:
            raise InputError("Give values or pitch, not both.")
        grid = make_grid(values, limits, check_count("steps", steps) + 1)
        roots = fit.signed_roots(term, grid)
        return ProfileCurve(
            call=Call.of("profile", fit=fit, term=term, values=grid.tolist(), alpha=alpha),
            term=term,
            estimate=estimate,
            std_error=error,
            llf=fit.inner.profile_top,
            values=grid,
            signed_root=roots,
            alpha=alpha,
            df_reference=fit.profile_df,
            notes=gap_notes(roots, fit.converged),
        )

    def refit(self, arguments: Mapping[str, Any]) -> Fit:
        """The same kind of fit, with other arguments. A call names its function, to be redone."""
        fit: Fit = self.engine.adopt(getattr(smallsample, self.call.function)(**arguments))
        return fit

    def computed_natively(self) -> Self:
        """The fit, set to answer further questions with the library's own code, if it needs to."""
        return self if self.engine.makes_refits else replace(self, engine=Engine())

    @property
    def fittedvalues(self) -> pd.Series[float]:
        """The fitted means."""
        return self.predict()

    def residuals(self, kind: str | None = None) -> pd.Series[float]:
        """``"deviance"``, ``"pearson"``, ``"response"`` or ``"working"`` residuals.

        The default is that of R's ``residuals`` for the model.
        """
        kinds = ("deviance", "pearson", "response", "working")
        kind = check_choice("kind", self.default_residuals if kind is None else kind, kinds)
        values = self.outcome.y - self.fittedvalues.to_numpy()
        if kind == "deviance":
            values = np.sign(values) * np.sqrt(self.row_deviances())
        elif kind == "pearson":
            variances = np.maximum(self.row_variances(), np.finfo(float).tiny)
            values = values * np.sqrt(self.outcome.weights) / np.sqrt(variances)
        elif kind == "working":
            with np.errstate(invalid="ignore", divide="ignore"):
                values = values / self.row_slopes()
        return pd.Series(values, index=self.design.index)

    def row_deviances(self) -> Floats:
        """Each row's share of the deviance."""
        return row_deviances(self.response_family, self.outcome, self._fitted_predictor())

    def row_variances(self) -> Floats:
        """The variance of each row's response, at unit weight."""
        return self.response_family.variance(np.asarray(self.fittedvalues, dtype=float))

    def row_slopes(self) -> Floats:
        """The derivative of each row's mean in its linear predictor."""
        return self.response_family.link.slope(self._fitted_predictor())

    def _fitted_predictor(self) -> Floats:
        return np.asarray(self.computed_natively().predict(scale="link"), dtype=float)

    @property
    def df_resid(self) -> int:
        """The rows that carry weight, less the coefficients that were estimated."""
        return self.nobs - int(self.estimated.sum())

    @cached_property
    def dispersion(self) -> float:
        """The factor of the variance function: its estimate, or 1 where the family fixes it."""
        return 1.0

    @property
    def parameter_count(self) -> int:
        """The number of estimated parameters, with any dispersion."""
        family = self.response_family  # beside a known shape, it is no part of the likelihood
        return int(self.estimated.sum()) + (family.estimates_dispersion and family.shape is None)

    @property
    def ordinary_llf(self) -> float:
        """The log-likelihood of the data at the estimates, without any penalty."""
        return self.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, from the unpenalised likelihood; an estimated dispersion counts."""
        return 2 * (self.parameter_count - self.ordinary_llf)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, which charges log(``nobs``) a parameter where ``aic`` charges 2."""
        return self.aic + (float(np.log(self.nobs)) - 2) * self.parameter_count

    def linearise(self, new_data: Any) -> tuple[Floats, Floats]:
        """The linear predictor at new rows (m,), and its gradient in the coefficients (m, p)."""
        matrix, offset = self.design.new_matrix(new_data)
        return matrix @ np.where(self.aliased, 0.0, self.params.to_numpy()) + offset, matrix

    def linear_predictor(self, new_data: Any = None) -> Floats:
        """The linear predictor at new rows, or at the rows that were fitted."""
        if new_data is not None:
            return self.linearise(new_data)[0]
        coefficients = np.where(self.aliased, 0.0, self.params.to_numpy())
        return self.design.matrix @ coefficients + self.design.offset

    def predict(self, new_data: Any = None, scale: str = "response") -> pd.Series[float]:
        """Predictions on the ``"response"`` or ``"link"`` scale; NaN where a value is missing.

        Without ``new_data``, they are for the rows that were fitted.
        """
        check_choice("scale", scale, ("response", "link"))
        if self.engine.native:
            values = self.linear_predictor(new_data)
            values = values if scale == "link" else self.prediction_family.link.inverse(values)
        else:
            values = self.engine.ask(self.call, "predict", new_data=new_data, scale=scale)
        own_index = new_data.index if isinstance(new_data, pd.DataFrame) else None
        index = self.design.index if new_data is None else own_index
        return pd.Series(np.asarray(values, dtype=float), index=index)

    @property
    def ratio_name(self) -> str | None:
        return self.response_family.ratio_name if self.sum_of_terms else None

    def to_frame(
        self, alpha: float = 0.05, method: str | None = None, *, exponentiate: bool = False
    ) -> pd.DataFrame:
        """One row a coefficient: term, estimate, std_error, lower, upper and p_value.

        With ``exponentiate``, the estimates and limits are the ratios that ``ratio_name`` names,
        and ``std_error`` stays on the log scale.
        """
        limits = self.conf_int(alpha, method)
        table = pd.DataFrame(
            {
                "term": list(self.params.index),
                "estimate": self.params.to_numpy(),
                "std_error": self.bse.to_numpy(),
                "lower": limits["lower"].to_numpy(),
                "upper": limits["upper"].to_numpy(),
                "p_value": self.pvalues.to_numpy(),
            }
        )
        return exponentiated(table, self.ratio_name) if exponentiate else table

    @property
    def slopes(self) -> list[str]:
        """The names of the coefficients that belong to a term, as an intercept does not."""
        chosen = np.any([np.zeros(len(self.params)), *self.term_columns.values()], axis=0)
        return list(self.params.index[chosen])

    def shown_frame(self) -> pd.DataFrame:
        return with_ratios(self.to_frame(), self.ratio_name, self.slopes)

    def describe_limits(self, alpha: float = 0.05, method: str | None = None) -> str:
        """The level and the method of the confidence limits, in words."""
        method = method or self.default_interval
        kinds = {
            "wald": "Wald",
            "t": "Wald, with t quantiles",
            "profile": f"profile {self.objective}",
        }
        return f"{100 * (1 - alpha):g}%, {kinds[method]}"

    @property
    def describe_tests(self) -> str:
        """The tests behind ``pvalues``, in words."""
        df = self.df_reference
        return "Wald" if df is None else f"Wald, with t on {df:g} degrees of freedom"

    def _overall_test(self) -> list[tuple[str, object]]:
        """The joint test of all slopes, where the model has slopes and this engine can make it."""
        tested = [name for name in self.slopes if name in self.params.index[self.estimated]]
        if not (tested and self.sum_of_terms and self.engine.native and self.converged):
            return []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SmallSampleWarning)
            try:
                return [("Overall test", self.test(tested).sentence)]
            except InputError as error:
                return [("Overall test", f"none. {error}")]

    def details(self) -> Sequence[tuple[str, object]]:
        formula, binary = self.call.arguments.get("formula"), self.response_family.binary
        return [
            *([("Formula", formula)] if isinstance(formula, str) else []),
            ("Subjects", count_subjects(self.outcome)) if binary else ("Observations", self.nobs),
            *([("Event", self.event)] if self.event else []),
            *self.grouping,
            *(reference_fact(self.design) if self.sum_of_terms else []),
            ("Limits", self.describe_limits()),
            ("P-values", self.describe_tests),
            *self._overall_test(),
        ]

    @property
    def grouping(self) -> list[tuple[str, object]]:
        """The summary's lines on clusters or strata."""
        return []

    def remarks(self) -> Sequence[str]:
        remarks = [*self.notes, *dropped_remark(self.n_dropped)]
        if self.aliased.any():
            names = ", ".join(self.params.index[self.aliased])
            remarks.append(f"Aliased with earlier columns, and so not estimated: {names}.")
        if self.default_interval == "profile":
            remarks += self._failures(self._profile_limits(0.05))
        return remarks

    def plot(
        self,
        *,
        alpha: float = 0.05,
        intercept: bool = False,
        exponentiate: bool | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the slopes and their limits, as ratios on a log axis if the model has ratios.

        ``intercept=True`` adds the intercept, and ``exponentiate=False`` keeps the coefficients.
        An infinite limit runs to the edge.
        """
        as_ratios = self.ratio_name is not None if exponentiate is None else exponentiate
        table = self.to_frame(alpha, exponentiate=as_ratios)
        if self.slopes and not intercept:
            table = table[table["term"].isin(self.slopes)]
        scale = f"{self.link} scale" if self.sum_of_terms else "each in its own units"
        name = (self.ratio_name or "exponential") if as_ratios else f"coefficient ({scale})"
        label = f"{name.capitalize()} for {self.modelled}\nLimits: {self.describe_limits(alpha)}"
        return forest(table, reference=float(as_ratios), logarithmic=as_ratios, label=label, ax=ax)
