"""Write out a curve that is given as the columns which its linear parameters multiply."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from smallsample.errors import FormulaError, InputError
from smallsample.formula import Call, Formula, Name, Node, deparse
from smallsample.formula.syntax import is_call
from smallsample.models.nonlinear.diagnosis import check_start
from smallsample.models.nonlinear.model import read_model
from smallsample.models.nonlinear.outline import parse_curve

LINEAR = ".lin"


def with_linear_parameters(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of ``nls`` with R's ``.lin`` parameters added, started at least squares."""
    if not arguments["start"]:
        raise InputError("A partially linear curve needs start values for its nonlinear part.")
    formula = parse_curve(arguments["formula"])
    if formula.lhs is None:
        raise FormulaError("A partially linear curve needs a response.")
    columns = _columns(formula.rhs)
    products = [Call("*", (Name(name), Call("(", (node,)))) for name, node in columns.items()]
    curve = functools.reduce(lambda left, right: Call("+", (left, right)), products)
    written = {"formula": deparse(Formula(formula.lhs, curve))}
    written |= {"start": arguments["start"] | dict.fromkeys(columns, 1.0)}
    model = read_model({**arguments, **written})
    check_start(model, start := np.array(list(model.start.values())))
    solved = model.deviance.complete_linear(start[None], np.isin(model.names, list(columns)))[0]
    linear = np.clip(solved, *model.bounds)[-len(columns) :].tolist()
    return {
        **arguments,
        **written,
        "start": arguments["start"] | dict(zip(columns, linear, strict=True)),
    }


def _columns(rhs: Node) -> dict[str, Node]:
    if not (isinstance(rhs, Call) and is_call(rhs, "cbind")):
        return {LINEAR: rhs}
    columns = {}
    for place, node in enumerate(rhs.arguments):
        label = rhs.keywords[place] if rhs.keywords else None
        label = label or (node.name if isinstance(node, Name) else None)
        columns[LINEAR + (f".{label}" if label else str(place + 1) * (len(rhs.arguments) > 1))] = (
            node
        )
    if not columns or len(columns) < len(rhs.arguments):
        raise FormulaError(f"The columns of {deparse(rhs)} need distinct names.")
    return columns
