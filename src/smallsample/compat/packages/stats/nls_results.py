"""The results of ``nls``, with R's fields and printouts."""

import re
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from smallsample.compat import generics, printing
from smallsample.compat.arguments import match_arg
from smallsample.compat.calls import RCall, broken
from smallsample.compat.fits import Model, Summary, by_row, coefficient_table, summary_of
from smallsample.compat.packages.stats.layouts import (
    correlation_lines,
    correlation_of,
    missing_lines,
)
from smallsample.compat.printing import format_number, short_digits
from smallsample.compat.results import Readers, RList
from smallsample.compat.signatures import r_method
from smallsample.core.checks import check_count, check_number
from smallsample.errors import InputError, warn
from smallsample.formula import deparse
from smallsample.models.nonlinear import NLSFit
from smallsample.models.nonlinear.outline import parse_curve
from smallsample.models.nonlinear.solver import relative_offset
from smallsample.models.stopping.nls import Control

_DOT = re.compile(r"(?<![\w.])\.(?![\w.])")


def read_settings(control: Mapping[str, Any]) -> Control:
    """The settings of ``nls_control``, for R's iteration."""
    if check_number("minFactor", control["minFactor"]) <= 0:
        raise InputError(f"minFactor must be positive, not {control['minFactor']!r}.")
    return Control(
        maxiter=check_count("maxiter", control["maxiter"], minimum=0),
        tol=check_number("tol", control["tol"]),
        min_factor=float(control["minFactor"]),
        scale_offset=check_number("scaleOffset", control["scaleOffset"]),
        central=bool(control["nDcentral"]),
    )


def _convergence(fit: NLSFit) -> RList:
    offset = relative_offset(fit.model.deviance, np.asarray(fit.params), *fit.model.bounds)
    info = {"isConv": fit.converged, "finIter": fit.iterations, "finTol": offset}
    return RList({**info, "stopCode": 0, "stopMessage": "converged"})


def _functions(model: "Nls") -> RList:
    """R's ``m``, whose members are functions. Its residuals and gradient are weighted."""
    fit = model.reported
    root = np.sqrt(fit.outcome.weights)

    def gradient() -> Any:
        return fit.linearise(fit.design.frame)[1] * root[:, None]

    members = {"resid": lambda: fit.resid * root, "fitted": fit.predict, "predict": fit.predict}
    members |= {"formula": lambda: generics.formula(model), "deviance": lambda: fit.deviance}
    members |= {"lhs": lambda: by_row(fit, fit.outcome.y), "gradient": gradient}
    return RList(members | dict.fromkeys(("getPars", "getAllPars"), fit.params.copy))


class Nls(Model):
    """The result of :func:`nls`."""

    READERS: ClassVar[Readers] = {
        **Model.READERS,
        "m": _functions,
        "convInfo": lambda model: _convergence(model.native),
        "weights": lambda model: (
            None
            if model.native.design.weights is None
            else by_row(model.native, model.native.design.weights)
        ),
    }

    def written_formula(self) -> str:
        """The formula with R's spacing."""
        text = re.sub("^~", "0 ~ ", deparse(parse_curve(generics.formula(self))))
        return re.sub(r"\.pick\(([^,]+), ([^()]+)\)", r"\1[\2]", text)

    def convergence_lines(self) -> list[str]:
        """How the iteration ended."""
        info = self.convInfo
        if self._fields.get("algorithm") == "port":
            return ['Algorithm "port", convergence message: relative convergence']
        end = "to convergence" if info.isConv else "till stop"
        lines = [f"Number of iterations {end}: {info.finIter} "]
        lines.append(
            f"Achieved convergence tolerance: {format_number(info.finTol, short_digits())}"
        )
        return lines + [f"Reason stopped: {info.stopMessage}"] * (not info.isConv)

    def _text(self) -> str:
        fit, weighted = self.reported, np.ptp(self.native.outcome.weights) > 0
        squares = format_number(fit.deviance, short_digits())
        return "\n".join(
            [
                "Nonlinear regression model",
                f"  model: {self.written_formula()}",
                "   data: data",
                printing.vector_text(fit.params, short_digits()),
                f" {'weighted ' * bool(weighted)}residual sum-of-squares: {squares}",
                "",
                *self.convergence_lines(),
            ]
        )


class NlsSummary(Summary):
    """The summary of an :class:`Nls`."""

    READERS: ClassVar[Readers] = {
        "residuals": lambda summary: summary.of.m.resid(),
        "cov.unscaled": lambda summary: summary.reported.covariance / summary.reported.scale,
        "convInfo": lambda summary: summary.of.convInfo,
        "control": lambda summary: summary.of.control,
        "na.action": lambda summary: summary.of.na_action,
    }

    def _text(self) -> str:
        sigma = format_number(printing.signif(self.sigma, short_digits())[0])
        correlations = "\n".join(correlation_lines(self)).splitlines()
        return "\n".join(
            [
                *("", f"Formula: {broken(self.of.written_formula())}", "", "Parameters:"),
                printing.coefficients_text(self.coefficients),
                *("", f"Residual standard error: {sigma} on {self.df[1]} degrees of freedom"),
                *(line.replace("Coefficients", "Parameter Estimates") for line in correlations),
                *("", *self.of.convergence_lines(), *missing_lines(self.of), ""),
            ]
        )


@r_method(generics.summary, Nls, usage="object, correlation, symbolic_cor=False")
def _summary(object: Nls, correlation: bool = False) -> Summary:
    fit, table = object.reported, coefficient_table(object.reported)
    fields = {"formula": object.call.arguments["formula"], "sigma": fit.sigma, "parameters": table}
    fields |= {"df": (len(fit.params), fit.df_resid)}
    fields |= {"correlation": correlation_of(fit.covariance)} if correlation else {}
    return summary_of(object, table, fields, NlsSummary)


@r_method(generics.formula, Nls)
def _formula(x: Nls) -> Any:
    return x.call.arguments["formula"]


@r_method(generics.residuals, Nls)
def _residuals(object: Nls, type: str = "response") -> Any:
    if match_arg("type", type, ("response", "pearson")) == "response":
        return object.reported.resid
    return object.m.resid() / object.reported.sigma


@r_method(generics.weights, Nls)
def _weights(object: Nls) -> Any:
    return object.weights


@r_method(generics.predict, Nls, swallows=("type",))
def _predict(
    object: Nls,
    newdata: Any = None,
    se_fit: bool = False,
    scale: float | None = None,
    df: float = np.inf,
    interval: str = "none",
    level: float = 0.95,
) -> Any:
    if (se_fit, scale, df, interval, level) != (False, None, np.inf, "none", 0.95):
        warn("As in R, only newdata is read. band(fit.native) gives limits for the curve.")
    return object.reported.predict(newdata)


@r_method(generics.plot, Nls)
def _plot(x: Nls) -> Any:
    return x.native.plot()


def _update(object: Nls, formula: str | None = None, /, **changes: Any) -> Any:
    """A curve is arithmetic, so its terms are not simplified as those of a linear model are."""
    formula = changes.pop("formula", changes.pop("formula_", changes.pop("formula.", formula)))
    function, arguments = object.call
    if formula is not None:
        left, _, right = (side.strip() for side in arguments["formula"].partition("~"))
        new_left, _, new_right = formula.partition("~")
        sides = (new_left.strip() or ".", left), (new_right.strip(), right)
        filled = (old if new == "." else _DOT.sub(f"({old})", new) for new, old in sides)
        arguments = {**arguments, "formula": " ~ ".join(filled)}
    changed = object.with_fields({"call": RCall(function, arguments)})
    return generics.update.dispatch(Model)(changed, **changes)


generics.update.register(Nls, _update)
