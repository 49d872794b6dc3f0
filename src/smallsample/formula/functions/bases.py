"""scale, poly, bs and ns, which learn their centres, polynomials and knots from the data."""

import math

import numpy as np

from smallsample.errors import DataError, FormulaError, LimitError
from smallsample.formula.functions.arguments import Arguments, Function
from smallsample.formula.limits import MAX_DEGREE
from smallsample.formula.values import Array, Logical, Matrix, Value, as_numbers, check_size
from smallsample.numerics.bases import (
    OrthogonalPolynomials,
    b_spline_basis,
    natural_spline_basis,
    quantile_knots,
)


def _column(value: Value) -> Array:
    x = np.ravel(as_numbers(value))
    if np.isinf(x).any():
        raise DataError("its argument has infinite values")
    return x


def _columns(value: Value) -> list[Array]:
    if isinstance(value, Matrix):
        return [_column(column) for column in value.values.T]
    return [_column(value)]


def _known(x: Array) -> Array:
    known = x[~np.isnan(x)]
    if not len(known):
        raise DataError("its argument has no values")
    return known


def _scale(arguments: Arguments) -> Matrix:
    value = arguments.value("x")
    x = np.column_stack(_columns(value))
    centre, spread = arguments.learn(lambda: _centre_and_spread(x, arguments))
    return Matrix((x - centre) / spread, value.names if isinstance(value, Matrix) else ("",))


def _centre_and_spread(x: Array, arguments: Arguments) -> tuple[Array, Array]:
    columns = [_known(column) for column in x.T]
    centre = _setting(arguments, "center", np.array([column.mean() for column in columns]), 0.0)
    degrees = np.maximum([len(column) - 1 for column in columns], 1)
    spread = _setting(arguments, "scale", np.sqrt(np.nansum((x - centre) ** 2, 0) / degrees), 1.0)
    if (spread <= 4 * np.finfo(np.float64).eps * np.abs(centre)).any():
        raise DataError("a constant cannot be scaled, and a scale must be positive")
    return centre, spread


def _setting(arguments: Arguments, name: str, if_true: Array, if_false: float) -> Array:
    """Read an argument of ``scale`` that is TRUE, FALSE or a number for each column."""
    if not arguments.has(name) or isinstance(arguments.value(name), Logical):
        return if_true if arguments.flag(name, True) else np.full_like(if_true, if_false)
    given = np.ravel(arguments.numbers(name))
    if given.shape != if_true.shape or not np.isfinite(given).all():
        raise FormulaError(f"'{name}' must be TRUE, FALSE or one number for each column")
    return given


def _degree(arguments: Arguments, default: int) -> int:
    degree = arguments.count("degree", default)
    if degree > MAX_DEGREE:
        raise LimitError(f"its degree is past the limit, {MAX_DEGREE}")
    return degree


def _poly(arguments: Arguments) -> Matrix:
    columns = _columns(arguments.value("x"))
    if arguments.learn(lambda: _dots_hold_degree(arguments), slot=-1):
        arguments.nodes["degree"] = arguments.dots.pop()[1]
    columns += [_column(value) for value in arguments.rest()] if arguments.dots else []
    if len({len(column) for column in columns}) > 1:
        raise FormulaError("its variables differ in length; name the degree, as in degree = 2")
    if len(columns) > MAX_DEGREE:
        raise LimitError(f"it has more variables than the limit, {MAX_DEGREE}")
    degree = _degree(arguments, 1)
    check_size(len(columns[0]), math.comb(len(columns) + degree, degree) - 1, "the basis")
    bases = [_powers(column, degree, arguments, slot) for slot, column in enumerate(columns)]
    exponents = _exponents(len(columns), degree)[1:]
    products = [
        math.prod(basis[:, power] for basis, power in zip(bases, powers, strict=True))
        for powers in exponents
    ]
    names = tuple(".".join(map(str, powers)) for powers in exponents)
    return Matrix(np.column_stack(products), names)


def _dots_hold_degree(arguments: Arguments) -> bool:
    """In ``poly(x, 2)`` the 2 stands where a second variable could."""
    return len(arguments.dots) == 1 and as_numbers(arguments.rest()[0]).size == 1


def _powers(x: Array, degree: int, arguments: Arguments, slot: int) -> Array:
    """Return the polynomials of one variable, from degree 0."""
    if arguments.flag("raw"):
        return np.asarray(x[:, None] ** np.arange(degree + 1))

    def fit() -> OrthogonalPolynomials:
        known = _known(x)
        if (distinct := len(np.unique(known))) <= degree:
            raise DataError(f"the degree must be less than the {distinct} distinct values")
        return OrthogonalPolynomials.on(known, degree)

    return np.column_stack([np.ones(len(x)), arguments.learn(fit, slot=slot)(x)])


def _exponents(count: int, degree: int) -> list[tuple[int, ...]]:
    """List the exponents of total at most ``degree``, the first variable's changing fastest."""
    exponents: list[tuple[int, ...]] = [()]
    for _ in range(count):
        totals = [sum(powers) for powers in exponents]
        exponents = [
            (*powers, last)
            for last in range(degree + 1)
            for powers, total in zip(exponents, totals, strict=True)
            if total + last <= degree
        ]
    return exponents


def _knots(x: Array, arguments: Arguments, without_knots: int) -> tuple[Array, Array]:
    """Choose the inner and boundary knots of a basis that has so many columns without any."""
    known = _known(x)
    boundary = np.array([known.min(), known.max()])
    if arguments.has("Boundary.knots"):
        boundary = np.sort(np.ravel(arguments.numbers("Boundary.knots")))
    if len(boundary) != 2 or not np.isfinite(boundary).all() or boundary[0] == boundary[1]:
        raise DataError("it needs two different boundary knots")
    knots = np.empty(0)
    if arguments.has("knots"):
        knots = np.sort(np.ravel(arguments.numbers("knots")))
    elif arguments.has("df"):
        df = max(arguments.count("df"), without_knots)
        if df > arguments.count("df"):
            arguments.warn(f"'df' is too small, and {df} is used")
        check_size(len(x), df, "the basis")
        if not ((known >= boundary[0]) & (known <= boundary[1])).any():
            raise DataError("no value lies between the boundary knots")
        knots = quantile_knots(known, df - without_knots, boundary)
    if not np.isfinite(knots).all():
        raise DataError("its knots must be finite")
    if not ((knots > boundary[0]) & (knots < boundary[1])).all():
        arguments.warn(
            f"not all knots lie strictly between {boundary[0]:g} and {boundary[1]:g}, "
            "so some columns may be aliased"
        )
    check_size(len(x), len(knots) + without_knots, "the basis")
    return knots, boundary


def _bs(arguments: Arguments) -> Matrix:
    x, intercept = _column(arguments.value("x")), arguments.flag("intercept")
    degree = _degree(arguments, 3)
    knots, boundary = arguments.learn(lambda: _knots(x, arguments, degree + intercept))
    return Matrix.numbered(b_spline_basis(x, knots, boundary, degree=degree, intercept=intercept))


def _ns(arguments: Arguments) -> Matrix:
    x, intercept = _column(arguments.value("x")), arguments.flag("intercept")
    knots, boundary = arguments.learn(lambda: _knots(x, arguments, 1 + intercept))
    return Matrix.numbered(natural_spline_basis(x, knots, boundary, intercept=intercept))


FUNCTIONS: dict[str, Function] = {
    "scale": Function(("x", "center", "scale"), _scale),
    "poly": Function(("x", "...", "degree", "raw"), _poly),
    "bs": Function(("x", "df", "knots", "degree", "intercept", "Boundary.knots"), _bs),
    "ns": Function(("x", "df", "knots", "intercept", "Boundary.knots"), _ns),
}
