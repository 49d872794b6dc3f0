"""A nonlinear formula read against a table: its parameters, rows, curve and likelihood."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from smallsample.core.checks import check_choice, quoted
from smallsample.core.types import Floats
from smallsample.data.snapshot import listed_labels
from smallsample.errors import DataError
from smallsample.families import LINKS, Family, Outcome, known_families
from smallsample.formula import Design, build_design, deparse, quote_name
from smallsample.formula.columns import with_headers
from smallsample.formula.syntax import Call, Formula, Node, Number, String, variables
from smallsample.models.nonlinear import selfstart
from smallsample.models.nonlinear.arguments import element_names, read_bounds
from smallsample.models.nonlinear.columns import ColumnReader
from smallsample.models.nonlinear.curve import build_curve
from smallsample.models.nonlinear.deviance import Deviance
from smallsample.models.nonlinear.outline import Labels, compile_curve, outline_of, parse_curve
from smallsample.models.nonlinear.region import Region


@dataclasses.dataclass(frozen=True, kw_only=True)
class Model:
    """Everything that the arguments of ``nls`` say, short of the estimates."""

    formula: Formula  # as written, with indexed parameters spelled out
    curve: Node  # the right side, with self-starting models written out too
    names: tuple[str, ...]
    start: Mapping[str, float]  # those that were given
    bounds: tuple[Floats, Floats]
    bounded: bool  # whether any were given
    design: Design  # of the response on the covariates
    covariates: tuple[str, ...]
    outcome: Outcome
    deviance: Deviance
    self_starting: tuple[Call, ...]

    @functools.cached_property
    def sole_curve(self) -> Call | None:
        """The curve, if it is just a self-starting model of all the parameters."""
        rhs = self.formula.rhs
        if not (isinstance(rhs, Call) and rhs in self.self_starting):
            return None
        nodes = selfstart.arguments_of(rhs, selfstart.MODELS[rhs.function].parameters)
        return rhs if sorted(map(deparse, nodes)) == sorted(map(quote_name, self.names)) else None

    def region(self, centre: Floats, metric: Floats, dispersion: float, threshold: float) -> Region:
        """The parameters whose scaled deviance is within ``threshold`` of that at ``centre``."""
        deviance = self.deviance
        return Region(
            deviance=deviance,
            expand_deviance=deviance.expand,
            rows=len(deviance.y),
            centre=centre,
            metric=metric,
            dispersion=dispersion,
            threshold=threshold,
            lower=self.bounds[0],
            upper=self.bounds[1],
            linear=deviance.linear_parameters(centre),
            kinked=deviance.curve.kinked(centre, deviance.inputs),
        )


def curve_family(name: str) -> Family:
    """The family of this name, with the curve as the mean itself."""
    known = {label: kind for label, kind in known_families().items() if not kind.estimates_shape}
    return known[check_choice("family", name, known)](LINKS["identity"])


def read_model(arguments: Mapping[str, Any], near: Mapping[str, float] | None = None) -> Model:
    """Read the checked arguments of ``nls``. The curve is compiled for values ``near`` these."""
    text, start = arguments["formula"], arguments["start"] or {}
    family, functions = curve_family(arguments["family"]), arguments["functions"] or {}
    frame, named = arguments["data"], parse_curve(text).names
    if not {*(headers := listed_labels(frame.columns)), *start}.issuperset(named):
        headers = listed_labels((frame := with_headers(frame, named)).columns)
    labels = {name: tuple(element_names(name, value)) for name, value in start.items()}
    outline = outline_of(text, labels, functions, headers)
    design = build_design(outline.design_formula, frame, weights=arguments["weights"])
    outcome, names = _read_outcome(design, family), outline.names
    levels = tuple([_levels_of(pick, labels, design) for pick in outline.picks])
    formula, program = compile_curve(outline, levels)
    given = {
        label: float(item)
        for name, value in start.items()
        for label, item in zip(
            labels[name], value if isinstance(value, list) else [value], strict=True
        )
    }
    point = [(given if near is None else near).get(name, 1.0) for name in names]
    curve = build_curve(program, ColumnReader(design, outline.covariates, functions), point)
    inputs, y, weights = curve.fitted, outcome.y, outcome.weights
    if (rows := int(np.count_nonzero(weights))) < len(weights):
        inputs, y, weights = inputs.take(weights > 0, rows), y[weights > 0], weights[weights > 0]
    return Model(
        formula=formula,
        curve=program.node,
        names=names,
        start=given,
        bounds=read_bounds(arguments["lower"], arguments["upper"], names, start),
        bounded=arguments["lower"] is not None or arguments["upper"] is not None,
        design=design,
        covariates=outline.covariates,
        outcome=outcome,
        deviance=Deviance(curve, inputs, family, y, weights),
        self_starting=outline.self_starting,
    )


def _read_outcome(design: Design, family: Family) -> Outcome:
    if design.response is not None or not family.quadratic:
        return family.read_response(design).whole()
    # As in R, a one-sided formula gives the residuals themselves.
    ones = np.ones(len(design.rows))
    weights = ones if design.weights is None else design.weights
    return Outcome("", 0 * ones, weights, ones)


def _levels_of(pick: Call, labels: Labels, design: Design) -> tuple[Node, ...]:
    """The value of the column in ``Vm[state]`` that chooses each element of the parameter."""
    vector, index = variables(pick)
    count = len(labels[vector])
    levels: list[Node] = [String(level) for level in design.levels.get(index, ())]
    if not levels and design.frame[index].isin(range(1, count + 1)).all():
        levels = [Number(place + 1.0) for place in range(count)]
    if len(levels) != count:
        raise DataError(
            f"{quote_name(vector)}[{quote_name(index)}] has {count} start values, so {index!r} "
            "must be a factor with that many levels or hold positions from 1; it has "
            f"{quoted(design.frame[index].unique())}."
        )
    return tuple(levels)
