"""``stats::nls``, its self-starting curves and ``getInitial``."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from smallsample.compat.arguments import is_default, match_arg, read_control
from smallsample.compat.frames import read_input
from smallsample.compat.packages.stats.nls_results import Nls, read_settings
from smallsample.compat.printing import format_number
from smallsample.compat.results import RList
from smallsample.compat.settings import MATERIAL, current, flag
from smallsample.compat.signatures import r_control, r_function
from smallsample.core.checks import quoted
from smallsample.errors import ConvergenceError, ConvergenceWarning, VerbatimWarning, warn
from smallsample.formula import CONSTANTS, Call, evaluate, parse_expression, variables, walk
from smallsample.formula.columns import with_headers
from smallsample.models.nonlinear import NLSFit
from smallsample.models.nonlinear import nls as native_nls
from smallsample.models.nonlinear.arguments import element_names
from smallsample.models.nonlinear.estimate import linearised_start
from smallsample.models.nonlinear.outline import parse_curve
from smallsample.models.nonlinear.partially_linear import LINEAR
from smallsample.models.nonlinear.selfstart import MODELS
from smallsample.models.stopping.nls import Control, Ended, Visit
from smallsample.models.stopping.nls_fit import iterate, stopped_fit

nls_control = r_control(
    "nls_control",
    f"maxiter=50, tol=1e-5, minFactor={1 / 1024}, printEval=False, warnOnly=False, scaleOffset=0, "
    "nDcentral=False",
)

# The settings of the port algorithm, which nls takes in the same list.
_PORT = ("eval.max", "iter.max", "abs.tol", "rel.tol", "x.tol", "xf.tol", "step.min", "step.max")


@r_function(
    usage="formula, data=None, start, control, algorithm, trace, subset, weights, na_action, "
    "model=False, lower, upper, *, functions",
    keeps_call=True,
)
def nls(
    formula: str,
    data: Any = None,
    start: Any = None,
    control: Any = None,
    algorithm: str = "default",
    trace: bool = False,
    lower: Any = -math.inf,
    upper: Any = math.inf,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    **frame: Any,
) -> Nls:
    """Nonlinear least squares. ``functions`` has the Python functions that the formula calls.

    One solver stands for all three algorithms. ``control`` steers the Gauss-Newton steps that R
    takes, which ``trace`` prints and at whose end the figures of ``verbatim`` stand.
    """
    algorithm = match_arg("algorithm", algorithm, ("default", "plinear", "port"))
    if algorithm == "port" and isinstance(control, dict):
        control = {key: item for key, item in control.items() if key.replace("_", ".") not in _PORT}
    control = read_control("control", control, nls_control)
    given, verbatim = read_input(formula, data, linear=False, **frame), current().verbatim
    bounds = {} if is_default(lower, -math.inf) else {"lower": lower}
    bounds |= {} if is_default(upper, math.inf) else {"upper": upper}
    if bounds and verbatim and algorithm != "port":
        warn(
            'As in R, upper and lower bounds are ignored unless algorithm="port".', VerbatimWarning
        )
        bounds = {}
    options: dict[str, Any] = {**bounds, "functions": functions}
    if start is None and algorithm != "plinear":
        start = _guessed_start(given.formula, given.data, functions or {})
    fit = given.fit(
        native_nls, {**options, "start": start, "partially_linear": algorithm == "plinear"}
    )
    fields = {"data": given.data, "control": control, "algorithm": algorithm}
    if algorithm == "port" or not (verbatim or trace):
        if trace:
            print(_port_line(fit))
        return Nls(fields, fit)
    linear = sum(name.startswith(LINEAR) for name in fit.params.index) * (algorithm == "plinear")
    settings, visits = read_settings(control), list[Visit]()
    try:
        end = iterate(fit.model, settings, linear, visits)
        in_r = stopped_fit(fit, end if control.warnOnly else end.converged(), settings)
    except ConvergenceError as error:
        if verbatim:
            warn(
                f"R's nls stops with an error ({error}), so this is the accurate fit.",
                VerbatimWarning,
            )
        return Nls(fields, fit)
    finally:
        print(_trace_text(visits) * bool(trace), end="")
    return _verbatim(fields, fit, in_r, end) if verbatim else Nls(fields, fit)


def _guessed_start(formula: str, data: pd.DataFrame, functions: Mapping[str, Any]) -> Any:
    """As in R, 1 for each name that is no column, unless the curve starts itself."""
    rhs = parse_curve(formula).rhs
    called = {node.function for node in walk(rhs) if isinstance(node, Call)}
    if called & (MODELS.keys() - functions.keys()):
        return None
    known = {*with_headers(data, variables(rhs)).columns, *CONSTANTS}
    if not (names := [name for name in variables(rhs) if name not in known]):
        return None
    warn(f"No starting values specified, so {quoted(names)} start at 1. Consider giving start.")
    return dict.fromkeys(names, 1.0)


def _verbatim(fields: Mapping[str, Any], fit: NLSFit, in_r: NLSFit, end: Ended) -> Nls:
    def apart() -> Any:
        return (abs(in_r.params - fit.params) > MATERIAL * fit.bse) & (not fit.exact)

    if apart().any() and in_r.deviance <= fit.deviance * (1 + 1e-8):
        # R's minimum is as good, as when two terms change places, so the accurate fit goes there.
        with contextlib.suppress(ConvergenceError):
            fit = native_nls(**{**fit.call.arguments, "start": _as_start(in_r)})
    if end.code:
        warn(f"As in R, the iteration stopped: {end.message}.", ConvergenceWarning)
    if apart().any():
        name = apart().idxmax()
        cause = f"R stops at a sum of squares of {in_r.deviance:.6g}, not {fit.deviance:.6g}"
        flag(name, f"{in_r.params[name]:.6g}", f"{fit.params[name]:.6g}", cause)
    info: dict[str, Any] = {
        "isConv": not end.code,
        "finIter": in_r.iterations,
        "finTol": end.offset,
    }
    info |= {"stopCode": end.code, "stopMessage": end.message}
    return Nls({**fields, "convInfo": RList(info)}, fit, reported=in_r)


def _as_start(fit: NLSFit) -> dict[str, Any]:
    start: Any = fit.call.arguments["start"] or fit.params.to_dict()
    return {name: fit.params[element_names(name, value)].tolist() for name, value in start.items()}


def _trace_text(visits: Sequence[Visit]) -> str:
    digits = current().digits
    return "".join(
        f"{deviance:<#{digits + 4}.{digits}g} ({offset:.2e}): "
        f"par = ({' '.join(map(format_number, parameters))})\n"
        for deviance, offset, parameters in visits
    )


def _port_line(fit: NLSFit) -> str:
    """The last line of the port algorithm's trace, which has half the sum of squares."""
    values = "".join(f" {value:#8g}" for value in fit.params)
    return f"{fit.iterations:3}:{fit.deviance / 2:#14.8g}:{values}"


@r_function(usage="object, data, *, subset=None, na_action")
def getInitial(object: str, data: Any, **frame: Any) -> "pd.Series[float]":
    """R's start values for a self-starting curve; where its rule fails, the estimates."""
    fit = read_input(object, data, linear=False, **frame).fit(native_nls, {})
    with contextlib.suppress(ConvergenceError):
        return pd.Series(linearised_start(fit.model, Control(), []), fit.params.index)
    return fit.params.copy()


def _curve(name: str) -> Callable[..., Any]:
    model = MODELS[name]

    def curve(**values: Any) -> Any:
        return evaluate(parse_expression(model.expression), values)

    curve.__name__ = curve.__qualname__ = name
    curve.__doc__ = f"The self-starting curve ``{model.expression}``, at given parameters."
    return r_function(usage=", ".join([*model.inputs, *model.parameters]))(curve)


SSasymp, SSasympOff, SSasympOrig = map(_curve, ("SSasymp", "SSasympOff", "SSasympOrig"))
SSbiexp, SSfol, SSfpl, SSgompertz = map(_curve, ("SSbiexp", "SSfol", "SSfpl", "SSgompertz"))
SSlogis, SSmicmen, SSweibull = map(_curve, ("SSlogis", "SSmicmen", "SSweibull"))
