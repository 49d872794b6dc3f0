"""Other views of the coefficients: ``printCoefmat``, ``alias`` and ``dummy.coef``."""

from fractions import Fraction
from typing import Any

import pandas as pd

from smallsample.compat import printing
from smallsample.compat.fits import Model, native_fit
from smallsample.compat.packages.stats.layouts import written_formula
from smallsample.compat.results import RList, Text
from smallsample.compat.signatures import r_function
from smallsample.core.checks import check_count
from smallsample.errors import InputError
from smallsample.inference import variance
from smallsample.inference.estimates import relations
from smallsample.models.fit import Fit


@r_function(usage="x, digits, signif_stars, signif_legend, *, P_values, has_Pvalue, na_print")
def printCoefmat(
    x: Any,
    digits: int | None = None,
    signif_stars: bool = True,
    signif_legend: bool = True,
    P_values: bool | None = None,
    has_Pvalue: bool | None = None,
    na_print: str = "NA",
) -> None:
    """Print a table of estimates, errors, statistics and p-values as a summary does."""
    if not isinstance(x, pd.DataFrame) or any(kind.kind not in "fiu" for kind in x.dtypes):
        raise InputError("x must be a table of numbers, such as coef(summary(fit)).")
    digits = printing.short_digits(2) if digits is None else check_count("digits", digits)
    options: dict[str, Any] = {"with_stars": signif_stars, "legend": signif_legend}
    options["has_p"] = has_Pvalue if P_values is None else P_values
    print(printing.coefficients_text(x.rename(columns=str), digits, missing=na_print, **options))


def _linear(model: Model) -> Fit:
    fit: Fit = native_fit("object", model)
    if not fit.sum_of_terms:
        raise InputError("object must be a fit with terms, and a curve has none.")
    return fit


@r_function()
def variable_names(object: Model, full: bool = False) -> Text:
    """The names of the coefficients that were estimated; with ``full``, then the others."""
    fit = native_fit("object", object)
    return Text([*fit.params.index[~fit.aliased], *fit.params.index[fit.aliased & full]])


class Alias(RList):
    """The result of :func:`alias`."""

    def _text(self) -> str:
        lines = ["Model :", self.Model, ""]
        if (table := self.get("Complete")) is not None:
            cells = table.map(lambda value: str(Fraction(value).limit_denominator(2000)))
            width = cells.map(len).to_numpy().max()
            columns = ((name, column.str.rjust(width).tolist()) for name, column in cells.items())
            lines += ["Complete :", printing.grid_text(table.index, columns, right=False), ""]
        return "\n".join(lines)


@r_function()
def alias(object: Model) -> Alias:
    """Each aliased column as a combination of the others, in ``Complete`` if there is one."""
    fit, fields = _linear(object), dict[str, Any](Model=written_formula(object))
    if (aliased := fit.design.aliased).any():
        names = pd.Index(fit.design.names)
        found = relations(fit.informing_matrix, aliased).T
        fields["Complete"] = pd.DataFrame(found, names[aliased], names[~aliased])
    return Alias(fields)


class DummyCoef(RList):
    """The result of :func:`dummy_coef`."""

    def _text(self) -> str:
        cells, labels, width = [], [], max(map(len, self.values()))
        for term, own in self.items():
            rows = [list(own.index)] * (len(own) > 1) + [printing.format_numbers(own)]
            cells += [row + [""] * (width - len(own)) for row in rows]
            labels += [f"{term}:   ", ""][: len(rows)]
        columns = (("", column) for column in zip(*cells, strict=True))
        return f"Full coefficients are \n{printing.grid_text(labels, columns)}"


@r_function()
def dummy_coef(object: Model) -> DummyCoef:
    """What each term adds at each level of its factors, and at 1 of its numeric variables."""
    _linear(object)
    return DummyCoef(variance.level_effects(object.reported))
