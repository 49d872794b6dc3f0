"""``geese``, the older interface to the equations that ``geeglm`` solves."""

from typing import Any

import pandas as pd

from smallsample.compat import generics, printing
from smallsample.compat.families import gaussian
from smallsample.compat.packages.geepack.fits import Geese, geeglm
from smallsample.compat.packages.geepack.tables import upper_tail
from smallsample.compat.results import RList
from smallsample.compat.signatures import NO_EFFECT, Rule, r_function, r_method
from smallsample.inference.tables import chi_squared

_RULES: dict[str, Rule] = {
    **dict.fromkeys(("sformula", "sca_link", "link_same"), "the scale is one number"),
    **dict.fromkeys(("corp", "cor_link"), "the correlations are those of corstr or zcor"),
    **dict.fromkeys(("mean_link", "variance"), "give a family"),
    **dict.fromkeys(("b", "alpha", "gm"), NO_EFFECT),
}


def _text(fit: Any, mean: str, scale: str, correlation: str) -> str:
    family, lines = fit.of.family, ["", "Call:", fit.call.text(), "", "Mean Model:"]
    lines += [f" Mean Link:                 {family.link} "]
    lines += [f" Variance to Mean Relation: {family.family} ", "", " Coefficients:", mean, ""]
    if fit.scale_fix:
        lines.append("Scale is fixed.")
    else:
        lines += ["Scale Model:", " Scale Link:                identity ", ""]
        lines += [" Estimated Scale Parameters:", scale]
    structure = fit.call.arguments.get("corstr", "independence")
    lines += ["", "Correlation Model:", f" Correlation Structure:     {structure} "]
    if len(fit.alpha):
        lines += [" Correlation Link:          identity ", ""]
        lines += [" Estimated Correlation Parameters:", correlation]
    sizes = f"Number of clusters:   {len(fit.clusz)}   Maximum cluster size: {max(fit.clusz)} "
    return "\n".join([*lines, "", f"Returned Error Value:  {fit.error} ", sizes, ""])


class GeeseFit(Geese):
    """The result of :func:`geese`. ``of`` is the same fit as ``geeglm`` gives it."""

    def _text(self) -> str:
        parts = (self.beta, {"(Intercept)": self.gamma}, self.alpha)
        return _text(self, *(printing.vector_text(part) if len(part) else "" for part in parts))


class GeeseSummary(RList):
    """The tables ``mean``, ``scale`` and ``correlation`` of a `GeeseFit`."""

    def _text(self) -> str:
        tables = (self.mean, self.scale, self.correlation)
        texts = ("" if table.empty else printing.matrix_text(table) for table in tables)
        return _text(self.of, *texts).replace("Value:  ", "Value:    ")


@r_function(
    _RULES,
    usage="formula, sformula='~1', id, waves, data, subset, na_action, contrasts, weights, zcor, "
    "corp, control, b, alpha, gm, family, mean_link, variance, cor_link='identity', "
    "sca_link='identity', link_same=True, scale_fix=False, scale_value, corstr='independence'",
    keeps_call=True,
)
def geese(family: Any = gaussian, **given: Any) -> GeeseFit:
    """Fit as :func:`geeglm` does, with the estimates in ``beta``, ``gamma`` and ``alpha``."""
    model = geeglm(family=family, **{key: own for key, own in given.items() if own is not None})
    return GeeseFit(model.geese._fields | {"of": model}, model.native, reported=model.reported)


@r_method(generics.summary, GeeseFit)
def _summary(object: GeeseFit) -> GeeseSummary:
    found, tables = generics.summary(object.of), {}
    for name, field in (("mean", "coefficients"), ("scale", "dispersion"), ("correlation", "corr")):
        table = pd.DataFrame(
            {"estimate": found[field]["Estimate"], "san.se": found[field]["Std.err"]}
        )
        table["wald"] = (table["estimate"] / table["san.se"]) ** 2
        tables[name] = table.assign(
            p=[upper_tail(chi_squared(1, own).p_value) for own in table["wald"]]
        )
    fields = {name: object[name] for name in ("call", "error", "clusz")}
    return GeeseSummary(tables | fields | {"of": object}, object.native)
