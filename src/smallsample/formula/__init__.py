"""R formulas: text and a table in, a design out."""

from smallsample.formula.arrays import design_from_arrays
from smallsample.formula.build import build_design
from smallsample.formula.coefficients import CoefficientExpression, coefficient_expression
from smallsample.formula.deparse import deparse, quote_name
from smallsample.formula.design import Design, Response, Variable
from smallsample.formula.evaluation import ALLOWED_FUNCTIONS, CONSTANTS, check_calls, evaluate
from smallsample.formula.matrix import ModelMatrix, model_matrix
from smallsample.formula.parser import parse_expression, parse_formula
from smallsample.formula.random_effects import split_random_effects
from smallsample.formula.syntax import (
    Call,
    Constant,
    Formula,
    Name,
    Node,
    Number,
    String,
    variables,
    walk,
)

__all__ = [
    "ALLOWED_FUNCTIONS",
    "CONSTANTS",
    "Call",
    "CoefficientExpression",
    "Constant",
    "Design",
    "Formula",
    "ModelMatrix",
    "Name",
    "Node",
    "Number",
    "Response",
    "String",
    "Variable",
    "build_design",
    "check_calls",
    "coefficient_expression",
    "deparse",
    "design_from_arrays",
    "evaluate",
    "model_matrix",
    "parse_expression",
    "parse_formula",
    "quote_name",
    "split_random_effects",
    "variables",
    "walk",
]
