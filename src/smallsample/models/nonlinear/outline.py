"""What the text of a nonlinear formula says. A loop of fits repeats it, so it is remembered."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Callable, Collection, Mapping

from smallsample.core.checks import did_you_mean, quoted
from smallsample.errors import FormulaError, InputError, LimitError
from smallsample.formula import CONSTANTS, deparse, parse_formula
from smallsample.formula.syntax import Call, Constant, Formula, Name, Node, Number, variables, walk
from smallsample.models.nonlinear import selfstart
from smallsample.models.nonlinear.program import Program

MAX_PARAMETERS = 100
MAX_CURVE_DEPTH = 250

_PICK = ".pick"
# Quoted text is matched first, so that brackets inside it are left alone.
_INDEXING = re.compile(r"""(`[^`]*`|"[^"]*"|'[^']*')|(?<![\w.])([\w.]+)\s*\[([^\[\]]+)\]""")


Labels = Mapping[str, tuple[str, ...]]
"""R's labels for the elements of each parameter that has a start value."""


@functools.lru_cache(maxsize=256)
def parse_curve(text: str) -> Formula:
    """Parse a formula in which ``name[index]`` may appear."""
    return parse_formula(_INDEXING.sub(lambda hit: hit[1] or f"{_PICK}({hit[2]}, {hit[3]})", text))


@dataclasses.dataclass(frozen=True, eq=False)
class Outline:
    """A formula with its names sorted into parameters and covariates."""

    formula: Formula
    labels: Labels
    functions: tuple[str, ...]  # the user's
    self_starting: tuple[Call, ...]
    names: tuple[str, ...]
    covariates: tuple[str, ...]
    design_formula: str  # of the response on the covariates, which settles the rows and the levels
    picks: tuple[Call, ...]  # each ``name[column]``


class _UnknownNamesError(Exception):
    """Its arguments are the names that are neither columns nor parameters."""


def outline_of(
    text: str, labels: Labels, functions: Collection[str], columns: Collection[str]
) -> Outline:
    """Read a formula, knowing the names of the user's functions and of the columns."""
    present = tuple([name for name in parse_curve(text).names if name in columns])
    try:
        return _outline(text, tuple(labels.items()), tuple(functions), present)
    except _UnknownNamesError as error:
        raise FormulaError(
            f"No start value and no column of the data is named {quoted(error.args)}. Give each "
            "parameter a value in start, or use a self-starting model: "
            f"{', '.join(selfstart.MODELS)}.{did_you_mean(error.args[0], [*columns, *labels])}"
        ) from None


@functools.lru_cache(maxsize=256)
def _outline(
    text: str,
    given: tuple[tuple[str, tuple[str, ...]], ...],
    functions: tuple[str, ...],
    columns: tuple[str, ...],
) -> Outline:
    formula, labels = parse_curve(text), dict(given)
    called = [node for node in walk(formula.rhs) if isinstance(node, Call)]
    calls = tuple(node for node in called if node.function in selfstart.MODELS.keys() - functions)
    parameters = _parameters(formula, calls, labels, columns)
    names = tuple(label for name in parameters for label in labels.get(name, (name,)))
    if len(names) > MAX_PARAMETERS:
        raise LimitError(f"The curve has {len(names)} parameters; the limit is {MAX_PARAMETERS}.")
    covariates = tuple(
        name for name in variables(formula.rhs) if name not in parameters and name in columns
    )
    left = "" if formula.lhs is None else deparse(formula.lhs)
    right = " + ".join(["1", *(deparse(Name(name)) for name in covariates)])
    picks = (
        node for node in called if node.function == _PICK and _by_column(node, labels, covariates)
    )
    return Outline(
        formula, labels, functions, calls, names, covariates, f"{left} ~ {right}", tuple(picks)
    )


@functools.lru_cache(maxsize=256)
def compile_curve(
    outline: Outline, levels: tuple[tuple[Node, ...], ...]
) -> tuple[Formula, Program]:
    """The formula with its indexing spelled out, by the levels of each pick, and its program."""
    choices = dict(zip(outline.picks, levels, strict=True))
    rhs = _rewrite(outline.formula.rhs, {_PICK: lambda call: _spell_out(call, outline, choices)})
    if bare := [name for name in variables(rhs) if len(outline.labels.get(name, ())) > 1]:
        raise FormulaError(f"{quoted(bare)} has several start values: index it, as in b[group].")
    every = [*outline.names, *outline.covariates]
    if clashes := {name for name in outline.names if every.count(name) > 1}:
        raise FormulaError(f"An indexed parameter takes the name {quoted(clashes)}, now in use.")
    plain = _rewrite(rhs, {call.function: selfstart.write_out for call in outline.self_starting})
    return Formula(outline.formula.lhs, rhs), Program(plain, outline.names, outline.functions)


def _parameters(
    formula: Formula, calls: tuple[Call, ...], start: Labels, columns: Collection[str]
) -> tuple[str, ...]:
    """The parameters in R's order: that of ``start``, or of a self-starting model's arguments."""
    used = variables(formula.rhs)
    automatic = [
        node.name
        for call in calls
        for node in selfstart.arguments_of(call, selfstart.MODELS[call.function].parameters)
        if isinstance(node, Name) and not (start and node.name in columns)
    ]
    order = [*start] if set(automatic) <= set(start) else [*automatic, *start]
    parameters = tuple(dict.fromkeys(order))
    if unknown := [name for name in used if name not in {*parameters, *columns, *CONSTANTS}]:
        raise _UnknownNamesError(*unknown)
    if formula.lhs is not None and (left := set(variables(formula.lhs)) & set(parameters)):
        raise FormulaError(f"The response cannot hold a parameter, and it has {quoted(left)}.")
    if unused := [name for name in parameters if name not in used]:
        raise InputError(f"start names {quoted(unused)}, which the curve does not use.")
    if not parameters:
        raise FormulaError("The curve has no parameters: name them in start.")
    return parameters


def _rewrite(node: Node, rules: Mapping[str, Callable[[Call], Node]], depth: int = 0) -> Node:
    """Replace the calls of some functions, innermost first."""
    if not isinstance(node, Call):
        return node
    if depth > MAX_CURVE_DEPTH:
        raise LimitError(f"The curve has more than {MAX_CURVE_DEPTH} operations in a chain.")
    parts = tuple([_rewrite(part, rules, depth + 1) for part in node.arguments])
    call = dataclasses.replace(node, arguments=parts)
    return rules[call.function](call) if call.function in rules else call


def _by_column(call: Call, labels: Labels, covariates: Collection[str]) -> bool:
    """Whether a parameter is indexed by a column. The only other way is by a position."""
    vector, index = call.arguments[0], call.arguments[-1]
    written = f"{deparse(vector)}[{deparse(index)}]"
    if not isinstance(vector, Name) or (count := len(labels.get(vector.name, ()))) < 2:
        raise FormulaError(f"In {written}, only a parameter with several start values is indexed.")
    if isinstance(index, Number) and index.value in range(1, count + 1):
        return False
    if len(call.arguments) != 2 or not isinstance(index, Name) or index.name not in covariates:
        raise FormulaError(f"In {written}, the index must be a column or a position from 1.")
    return True


def _spell_out(call: Call, outline: Outline, choices: Mapping[Call, tuple[Node, ...]]) -> Node:
    """Write ``Vm[state]`` as a choice among ``Vm1``, ``Vm2``, ... by the level of ``state``."""
    labels, index = outline.labels[variables(call)[0]], call.arguments[-1]
    if isinstance(index, Number):
        return Name(labels[int(index.value) - 1])
    choice: Node = Constant("NaN")
    for level, label in reversed(list(zip(choices[call], labels, strict=True))):
        choice = Call("ifelse", (Call("==", (index, level)), Name(label), choice))
    return choice
