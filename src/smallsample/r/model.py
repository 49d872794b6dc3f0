"""A recorded model call, as the input of an R fitting function."""

from typing import Any

import numpy as np
import pandas as pd

from smallsample.core.record import Call
from smallsample.core.result import Result


def model_call(call: Call) -> Call | None:
    """Return the call that holds the data: this one, or that of a fit among its arguments."""
    if "formula" in call.arguments and "data" in call.arguments:
        return call
    inner = (value.call for value in call.arguments.values() if isinstance(value, Result))
    return next(filter(None, map(model_call, inner)), None)


def model_input(call: Call) -> dict[str, Any]:
    """Return the ``model`` that ``fit_model`` in common.R takes.

    It has ``formula`` (text), ``data``, and ``weights`` and ``offset`` (arrays or None). For a
    call on arrays, the columns of X become ``x1``, ``x2``, ..., and ``names`` holds the labels
    that R's coefficients take, by position; otherwise ``names`` is None.
    """
    from smallsample.formula import parse_formula

    formula, data = call.arguments["formula"], call.arguments["data"]
    names = None
    if isinstance(formula, str):
        parse_formula(formula)
    else:
        formula, data, names = _from_arrays(formula, data)
    return {
        "formula": formula,
        "data": data,
        "weights": _column(call.arguments.get("weights"), data),
        "offset": _column(call.arguments.get("offset"), data),
        "names": names,
    }


def _column(value: Any, data: pd.DataFrame) -> Any:
    if value is None:
        return None
    column = data[value] if isinstance(value, str) else pd.Series(np.ravel(value))
    numbers = column.to_numpy(dtype=float, na_value=np.nan)
    return np.broadcast_to(numbers, len(data))


def _from_arrays(y: Any, x: Any) -> tuple[str, pd.DataFrame, list[str]]:
    from smallsample.formula import design_from_arrays

    design = design_from_arrays(y, x)
    response = pd.DataFrame(y).reset_index(drop=True)
    response = response.set_axis(["y"] if response.shape[1] == 1 else ["yes", "no"], axis=1)
    matrix = pd.DataFrame(x).reset_index(drop=True).astype(float)
    matrix = matrix.set_axis([f"x{j + 1}" for j in range(matrix.shape[1])], axis=1)
    # R's tools treat an intercept apart, in priors and null models, so it must be declared.
    intercept = bool((design.matrix[:, 0] == 1).all())
    terms = ["1", *matrix.columns[1:]] if intercept else ["0", *matrix.columns]
    left = "y" if response.shape[1] == 1 else "cbind(yes, no)"
    data = pd.concat([response, matrix], axis=1)
    return f"{left} ~ {' + '.join(terms)}", data, list(design.names)
