"""From a caller's formula and table, or arrays, to a design and a record of the call."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from smallsample.core.record import Call
from smallsample.errors import FormulaError
from smallsample.families.event import event_notes
from smallsample.formula import Design, build_design, design_from_arrays
from smallsample.models.estimators import METHODS


def design_of(arguments: Mapping[str, Any]) -> Design:
    """The design for a call's ``formula``, ``data``, ``weights`` and ``offset``.

    In place of a formula and a table, the first two may be a response and a matrix.
    """
    formula, data = arguments["formula"], arguments["data"]
    weights, offset = arguments.get("weights"), arguments.get("offset")
    if isinstance(formula, str):
        # bayesglm does not sort terms by their order.
        as_written = getattr(METHODS.get(arguments.get("method", "")), "has_prior", False)
        return build_design(formula, data, weights=weights, offset=offset, keep_order=as_written)
    return design_from_arrays(formula, data, weights=weights, offset=offset)


def record_model(function: str, formula: Any, data: Any, /, **options: Any) -> tuple[Call, Design]:
    """Build the design, and record the call with a private copy of the data that it uses."""
    arguments = {"formula": formula, "data": data, **options}
    design = design_of(arguments)
    if not design.matrix.shape[1]:
        raise FormulaError("The model has no columns, so there is nothing to estimate.")
    if notes := event_notes(design):
        design = replace(design, notes=design.notes + notes)
    return recorded_call(function, design, **arguments), design


def recorded_call(function: str, design: Design, /, **arguments: Any) -> Call:
    """The record of a call, with the design's own copy of the columns it uses as ``data``."""
    origin = design.origin
    return Call.with_table(function, lambda: origin.source, arguments)
