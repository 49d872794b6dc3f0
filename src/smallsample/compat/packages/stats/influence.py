"""The influence measures of stats, for ``lm`` and ``glm``, and two of them for ``glmer``."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from smallsample.compat import generics, printing
from smallsample.compat.arguments import match_arg, unsupported
from smallsample.compat.fits import Model, native_fit
from smallsample.compat.packages.stats.glm_results import Glm
from smallsample.compat.packages.stats.layouts import abbreviate, under_r_labels
from smallsample.compat.packages.stats.lms import Lm
from smallsample.compat.results import RList
from smallsample.compat.signatures import r_function, r_method
from smallsample.errors import AccuracyWarning, warn
from smallsample.inference.diagnostics import deletion_measures
from smallsample.inference.working import Working

_OWN = dict.fromkeys(("infl", "res", "sd", "hat"), "they are computed from the fit")
_MIXED = {"hatvalues": "leverage", "cooks_distance": "cooks_distance"}


def is_lm(model: Model) -> bool:
    """Whether R would take its method for ``lm``."""
    return isinstance(model, Lm)


def is_glm(model: Model) -> bool:
    """Whether R would take its method for ``glm``."""
    return isinstance(model, Glm)


def working_of(model: Any, name: str) -> Working:
    """The least-squares problem behind the figures that a fit reports."""
    if hasattr(native_fit("The model", model), "random_effects"):
        raise unsupported(
            f"{name}() of a glmer fit",
            "use hatvalues() or cooks_distance(), or update() the fit without a cluster",
        )
    return Working.of(model.reported, f"{name}()")


def by_row(model: Model, working: Working, values: Any, excluded: float = np.nan) -> Any:
    """Values under the rows' labels, with ``excluded`` in those that ``na.exclude`` left out."""
    own = working.by_row(values) if isinstance(values, np.ndarray) else values
    whole = model.padded(own)
    if len(whole) > len(own):
        whole[model.padded(working.by_row(working.leverage)).isna().to_numpy()] = excluded
    return whole


def _of_glmer(model: Model, method: str) -> Any:
    values = getattr(model.reported, method)("prior")
    warn(
        "lme4's hat values for glmer take the prior weights in place of the working weights, so "
        f"they are not leverages. The fit's .native.{method}() has the working weights.",
        AccuracyWarning,
    )
    return model.padded(values)


def _measure(
    name: str, usage: str, read: Callable[[Working], Any], about: str, excluded: float = np.nan
) -> Callable[..., Any]:
    def measure(model: Model) -> Any:
        if name in _MIXED and hasattr(native_fit("The model", model), "random_effects"):
            return _of_glmer(model, _MIXED[name])
        working = working_of(model, name)
        return by_row(model, working, read(working), excluded)

    measure.__name__ = measure.__qualname__ = name
    measure.__doc__ = about
    return r_function({key: _OWN[key] for key in _OWN if key in usage}, usage=usage)(measure)


hatvalues = _measure(
    "hatvalues", "model, infl=None", lambda own: own.leverage, "The leverage of each row.", 0.0
)
cooks_distance = _measure(
    "cooks_distance",
    "model, infl=None, res, sd, hat",
    lambda own: own.cooks_distance,
    "Cook's distance of each row.",
)
rstudent = _measure(
    "rstudent", "model, infl=None, res", lambda own: own.studentised, "Studentised residuals."
)
dffits = _measure(
    "dffits",
    "model, infl=None, res",
    lambda own: own.dffits,
    "The change in each row's own prediction when it is left out, in standard errors.",
)
covratio = _measure(
    "covratio",
    "model, infl=None, res",
    lambda own: own.covariance_ratio,
    "The determinant of the covariance matrix without each row, over that with it.",
)
dfbeta = _measure(
    "dfbeta",
    "model, infl=None",
    lambda own: own.dfbeta,
    "The change in the coefficients when each row is left out.",
    0.0,
)
dfbetas = _measure(
    "dfbetas", "model, infl=None", lambda own: own.dfbetas, "``dfbeta`` in standard errors.", 0.0
)


@r_function({"infl": _OWN["infl"]}, usage="model, infl=None, type")
def rstandard(model: Model, type: str | None = None) -> Any:
    """Standardised ``"deviance"`` or ``"pearson"`` residuals; for ``lm``, also ``"predictive"``."""
    working = working_of(model, "rstandard")
    kinds = ("sd.1", "predictive") if is_lm(model) else ("deviance", "pearson")
    kind = match_arg("type", kinds[0] if type is None else type, kinds)
    if kind == "predictive":
        return by_row(model, working, working.deviance / working.slack)
    chosen = working.pearson if kind == "pearson" else working.deviance
    return by_row(model, working, working.standardised(chosen))


@r_function()
def influence(model: Model, do_coef: bool = True) -> RList:
    """The leverages, the changes in the coefficients and in sigma, and the residuals."""
    own = working_of(model, "influence")
    whole = float(np.sqrt(own.deviance @ own.deviance / model.reported.df_resid))
    fields: dict[str, pd.Series[Any]] = {"hat": hatvalues(model)}
    fields |= {"coefficients": dfbeta(model)} if do_coef else {}
    fields["sigma"] = by_row(model, own, own.deleted_sigma, whole)
    fields["wt.res" if is_lm(model) else "dev.res"] = by_row(model, own, own.deviance)
    return RList(fields | ({} if is_lm(model) else {"pear.res": by_row(model, own, own.pearson)}))


class Infl(RList):
    """The result of :func:`influence_measures`."""

    def _heading(self, title: str) -> str:
        return f"{title} of\n\t {' '.join(self.call.text().splitlines())} :\n"

    def _text(self) -> str:
        table = self.infmat.rename(columns=lambda name: re.sub(r"[^\w.]", ".", name))
        table["inf"] = np.where(self.is_inf.any(axis=1), "*", " ")
        text = printing.matrix_text(under_r_labels(table), printing.short_digits(4))
        return f"{self._heading('Influence measures')}\n{text}"


class InflSummary(Infl):
    """The rows of an :func:`influence_measures` in which some measure is large."""

    def _text(self) -> str:
        heading = self._heading("Potentially influential observations")
        if self.infmat.empty:
            return f"{heading}NONE"
        table = under_r_labels(self.infmat)
        cells = printing.format_numbers(printing.rounded(table.to_numpy().ravel(), 2))
        marked = np.char.add(np.reshape(cells, table.shape), np.where(self.is_inf, "_*", ""))
        columns = zip(table.columns, marked.T, strict=True)
        return f"{heading}\n{printing.grid_text(table.index, columns, right=False)}"


@r_function({"infl": _OWN["infl"]}, usage="model, infl=None")
def influence_measures(model: Model) -> Infl:
    """Each row's deletion diagnostics in ``infmat``, and which are large in ``is_inf``."""
    working = working_of(model, "influence_measures")
    names = abbreviate([name.replace("(Intercept)", "1_") for name in working.matrix.columns], 4)
    columns = [*(f"dfb.{name}" for name in names), "dffit", "cov.r", "cook.d", "hat"]
    measures, large = (
        pd.DataFrame(part, working.matrix.index, columns) for part in deletion_measures(working)
    )
    return Infl({"infmat": measures, "is.inf": large, "call": model.call}, model.native)


@r_method(generics.summary, Infl)
def _summary(object: Infl) -> Infl:
    rows = object.is_inf.any(axis=1)
    fields = {"infmat": object.infmat[rows], "is.inf": object.is_inf[rows], "call": object.call}
    return InflSummary(fields, object.native)
