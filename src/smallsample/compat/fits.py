"""What the results of all the fitting functions share."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from smallsample.compat.arguments import alpha_of, pick
from smallsample.compat.families import family_list
from smallsample.compat.frames import na_exclude, read_na_action, read_subset
from smallsample.compat.results import Readers, RList
from smallsample.compat.settings import MATERIAL, flag, under
from smallsample.compat.signatures import r_function
from smallsample.core.labels import labels
from smallsample.core.types import Bools
from smallsample.data import as_frame
from smallsample.errors import InputError
from smallsample.formula import evaluate, parse_expression
from smallsample.formula.model_frame import variables_table
from smallsample.models.fit import Fit


class Model(RList):
    """A fitted model. ``data`` is the whole table, after any ``subset``."""

    READERS: ClassVar[Readers] = {
        "coefficients": lambda fit: fit.reported.params,
        "model": lambda fit: variables_table(fit.native.design),
        "na.action": lambda fit: _omitted(fit),
    }
    HAS_LIKELIHOOD: ClassVar[bool] = True

    def _argument(self, name: str) -> Any:
        return self.call.arguments.get(name) if "call" in self else None

    def candidate_rows(self) -> Bools:
        """Which rows of ``data`` were fitted, or would have been but for a missing value."""
        subset, table = self._argument("subset"), self.data
        if subset is None or len(table) != len(as_frame(self._argument("data"))):
            return np.ones(len(table), dtype=bool)
        return read_subset(subset, table)

    def missing_note(self) -> str:
        """R's line on the rows with missing values; empty if there were none."""
        omitted = _omitted(self)
        count = 0 if omitted is None else len(omitted)
        if isinstance(subset := self._argument("subset"), str):  # R counts an unknown as missing
            table = as_frame(self._argument("data"))
            count += int(np.isnan(evaluate(parse_expression(subset), table)).sum())
        return f"{count} observation{'s' * (count > 1)} deleted due to missingness" * bool(count)

    def padded(self, values: Any) -> Any:
        with under(self.settings):
            if (
                not self.native.n_dropped
                or read_na_action(self._argument("na_action")) != na_exclude
            ):
                return values
        if isinstance(values, RList):
            return type(values)({key: self.padded(values[key]) for key in values}, values.native)
        rows, wanted = self.native.design.rows, np.flatnonzero(self.candidate_rows())
        if not isinstance(values, pd.Series | pd.DataFrame) or len(values) != len(rows):
            return values
        return values.set_axis(rows).reindex(wanted).set_axis(self.data.index[wanted])


def _omitted(model: Model) -> "pd.Series[int] | None":
    """The positions, from 1, of the rows with missing values."""
    if not model.native.n_dropped:
        return None
    candidates = np.flatnonzero(model.candidate_rows())
    lost = ~np.isin(candidates, model.native.design.rows)
    positions = pd.Series(np.flatnonzero(lost) + 1, model.data.index[candidates[lost]])
    return positions if lost.any() else None


class Summary(RList):
    """What ``summary`` returns. ``of`` is the model."""

    of: Any


class LinearModel(Model):
    """A model that has a family and a linear predictor."""

    READERS: ClassVar[Readers] = {
        **Model.READERS,
        "fitted.values": lambda fit: fit.reported.predict(),
        "linear.predictors": lambda fit: fit.reported.predict(scale="link"),
        "y": lambda fit: by_row(fit.reported, fit.reported.problem.outcome.y),
        "prior.weights": lambda fit: by_row(fit.reported, fit.reported.problem.outcome.weights),
        "offset": lambda fit: by_row(fit.reported, fit.reported.design.offset),
        "rank": lambda fit: int((~fit.reported.aliased).sum()),
        "family": lambda fit: family_list(fit.reported.family, fit.reported.link),
        "formula": lambda fit: fit.reported.call.arguments["formula"],
        "xlevels": lambda fit: {name: list(of) for name, of in fit.reported.design.levels.items()},
    }

    def residual_variance(self) -> float:
        """The dispersion that the standard errors allow for."""
        return float(self.reported.dispersion)


def by_row(fit: Fit, values: Any) -> "pd.Series[Any]":
    """One value a fitted row, under the table's row labels."""
    return pd.Series(np.array(values), index=fit.design.index)


def flag_coefficients(reported: Fit, native: Fit, cause: str, share: float = MATERIAL) -> None:
    """Warn of the coefficient whose estimate or error R has most wrong, if that is material."""
    gaps = (
        np.fmax(abs(reported.params - native.params), abs(reported.bse - native.bse)) / native.bse
    )
    if (gaps > share).any():
        name = str(pd.Series(gaps).idxmax())
        in_r, right = (
            f"{fit.params[name]:.4g} with standard error {fit.bse[name]:.4g}"
            for fit in (reported, native)
        )
        flag(f"The coefficient of {name}", in_r, right, cause)


def model_matrix(fit: Fit) -> pd.DataFrame:
    """The model matrix, with its labels."""
    return pd.DataFrame(fit.design.matrix, fit.design.index, fit.design.names, copy=True)


def coefficient_table(fit: Fit) -> pd.DataFrame:
    """R's table of Wald tests, which leaves out aliased coefficients."""
    law = "z" if fit.df_reference is None else "t"
    values = np.array(fit.wald_columns()).T
    headings = labels(("Estimate", "Std. Error", f"{law} value", f"Pr(>|{law}|)"))
    table = pd.DataFrame(values, fit.params.index.view(), headings, copy=False)
    return table.loc[~fit.aliased] if np.count_nonzero(fit.aliased) else table


def summary_of(
    model: RList, table: pd.DataFrame, fields: Mapping[str, Any], kind: type[Summary] = Summary
) -> Summary:
    """A summary with its table of coefficients. ``kind`` is the subclass that has R's printout."""
    summary = kind(
        {"call": model.call, "coefficients": table, **fields},
        model.native,
        reported=model.reported,
        shown=table,
    )
    vars(summary)["of"] = model
    return summary


def limits_table(limits: pd.DataFrame, parm: Any, level: float, gap: str = " ") -> pd.DataFrame:
    """The chosen rows of native limits, under R's headings such as ``2.5 %``."""
    tail = 100 * alpha_of(level) / 2
    digits = len(f"{tail:.3g}".partition(".")[2])
    headings = [f"{percent:.{digits}f}{gap}%" for percent in (tail, 100 - tail)]
    return limits.loc[pick("parm", parm, list(limits.index))].set_axis(headings, axis=1)


def native_fit(name: str, model: Any, kind: type[Model] = Model) -> Any:
    """The native fit behind an argument, which must be a result of the given kind."""
    if not isinstance(model, kind):
        maker = "smallsample.compat" if kind is Model else f"{kind.__name__.lower()}()"
        raise InputError(f"{name} must be a fit from {maker}, not a {type(model).__name__}.")
    return model.native


@r_function()
def confint_default(object: Model, parm: Any = None, level: float = 0.95) -> pd.DataFrame:
    """Wald limits with normal quantiles, for any fit."""
    native_fit("object", object)
    return limits_table(object.reported.conf_int(alpha_of(level), "wald"), parm, level)
