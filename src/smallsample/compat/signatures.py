"""Give a function R's signature: R's argument order, dotted keywords, and refusals by name.

A wrapper names only the arguments that it reads. Its ``usage`` lists all of R's, in R's order::

    @r_function(usage="formula, family, data, weights, start, model=True", keeps_call=True)
    def glm(family=gaussian, **frame): ...

An argument takes its default from the wrapper, or else from the usage; after the first default,
one without any has None. One that the wrapper does not name needs a rule, here or in `RULES`,
unless it is for ``**frame``. So none is ignored by accident. As in R, a unique start of an
argument's name will do. A wrapper whose first argument is a result runs under its options.
"""

import ast
import functools
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from inspect import Parameter
from keyword import iskeyword
from typing import Any, TypeVar

from smallsample.compat.arguments import control_list, is_default, read_control, unsupported
from smallsample.compat.calls import RCall
from smallsample.compat.results import RList, record_call
from smallsample.compat.settings import under
from smallsample.core.checks import did_you_mean, quoted
from smallsample.errors import InputError

Returned = TypeVar("Returned")
Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

Rule = str | Callable[..., RList] | None
"""Why only the default is allowed; the function that checks a control list; or `NO_EFFECT`."""

NO_EFFECT = None  # for what steers only R's solver, or only what R prints while it works

RULES: dict[str, Rule] = {
    **dict.fromkeys(("start", "etastart", "mustart", "init", "beta0"), NO_EFFECT),
    **dict.fromkeys(("model", "y"), NO_EFFECT),  # a fit always keeps its data
    **dict.fromkeys(("correlation", "symbolic_cor"), "use vcov()"),
    **dict.fromkeys(("epsilon", "maxit", "trace"), NO_EFFECT),
    "dispersion": "the dispersion is the fit's own",
    "scale": "the dispersion is the fit's own",
    "k": "the penalty is 2 a parameter",
}
"""The rules for arguments that many of R's functions share, where a wrapper does not name them."""


def r_function(
    rules: Mapping[str, Rule] | None = None,
    *,
    usage: str | None = None,
    name: str | None = None,
    keeps_call: bool = False,
    swallows: Collection[str] = (),
) -> Callable[[Callable[..., Returned]], Callable[..., Returned]]:
    """Make a wrapper callable as the R function is.

    Args:
        rules: What to do with arguments other than pass them on.
        usage: R's arguments, if the wrapper does not name them all.
        name: The name in messages, if the function is a method of a generic.
        keeps_call: Whether the result gets a ``call`` field.
        swallows: Names that scripts pass and that R's ``...`` takes without reading them.
    """

    def decorate(function: Callable[..., Returned]) -> Callable[..., Returned]:
        own, label = inspect.signature(function), name or function.__name__
        signature = own if usage is None else _read_usage(usage, own)
        parameters = signature.parameters
        unnamed = [argument for argument in parameters if argument not in own.parameters]
        ruled = {key: RULES[key] for key in unnamed if key in RULES} | dict(rules or {})
        passed = [argument for argument in unnamed if argument not in ruled]
        if passed and not _of_kind(own, Parameter.VAR_KEYWORD):
            raise TypeError(f"{label} neither reads {passed} nor has a rule for them.")
        bind, rest = _binder(signature, label), _of_kind(own, Parameter.VAR_POSITIONAL)
        leading = _of_kind(own, Parameter.POSITIONAL_OR_KEYWORD) if rest else []
        defaults = {
            key: () if key in rest else item.default
            for key, item in parameters.items()
            if key in own.parameters or key in passed
        }
        controls = {key: rule for key, rule in ruled.items() if callable(rule)}

        @functools.wraps(function)
        def checked(*args: Any, **kwargs: Any) -> Returned:
            if args and isinstance(args[0], RList) and args[0].native is not None:
                with under(args[0].settings):
                    return run(args, kwargs)
            return run(args, kwargs)

        def run(args: Sequence[Any], kwargs: Mapping[str, Any]) -> Returned:
            keywords = full_names(checked, kwargs, len(args)) if kwargs else {}
            unread = {key: keywords.pop(key) for key in swallows if key in keywords}
            given, values = bind(args, keywords), defaults.copy()
            for key, value in given.items():
                rule = ruled.get(key)
                if isinstance(rule, str) and not is_default(value, parameters[key].default):
                    raise unsupported(f"{label}'s argument {key!r}", rule)
                if key in values:
                    values[key] = value
            for key, maker in controls.items():
                control = read_control(key, given.get(key, parameters[key].default), maker)
                if key in values:
                    values[key] = control
            first = (*map(values.pop, leading), *values.pop(rest[0])) if rest else ()
            result = function(*first, **values)
            if keeps_call and isinstance(result, RList):
                record_call(result, RCall(checked, given | unread))
            return result

        vars(checked).update(__signature__=signature, rules=ruled, label=label, swallows=swallows)
        return checked

    return decorate


def _of_kind(signature: inspect.Signature, kind: object) -> list[str]:
    return [name for name, item in signature.parameters.items() if item.kind is kind]


def _binder(
    signature: inspect.Signature, label: str
) -> Callable[[Sequence[Any], dict[str, Any]], dict[str, Any]]:
    """The function that names a call's arguments, and puts them in the signature's order.

    As in R, those given by position take the places that the named ones leave.
    """
    positional = _of_kind(signature, Parameter.POSITIONAL_OR_KEYWORD)
    rest, order = _of_kind(signature, Parameter.VAR_POSITIONAL), dict(signature.parameters)
    needed = [key for key in order if order[key].default is Parameter.empty and key not in rest]

    def bind(args: Sequence[Any], keywords: dict[str, Any]) -> dict[str, Any]:
        free = [key for key in positional if key not in keywords] if keywords else positional
        given = dict(zip(free, args, strict=False), **keywords)
        if len(args) > len(free):
            if not rest:
                raise InputError(f"In the call of {label}: too many positional arguments.")
            given[rest[0]] = tuple(args[len(free) :])
        for key in needed:
            if key not in given:
                raise InputError(f"In the call of {label}: missing a required argument: {key!r}.")
        return {key: given[key] for key in order if key in given} if keywords else given

    return bind


def r_method(
    generic: Any,
    *kinds: type,
    usage: str | None = None,
    rules: Mapping[str, Rule] | None = None,
    swallows: Collection[str] = (),
) -> Decorator:
    """Make a wrapper the method of a generic for some kinds of result; see `r_function`."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        method = r_function(rules, usage=usage, name=generic.__name__, swallows=swallows)(function)
        for kind in kinds:
            generic.register(kind, method)
        return method

    return decorate


def r_control(
    name: str, usage: str, rules: Mapping[str, Rule] | None = None
) -> Callable[..., RList]:
    """A function such as ``glm.control``, which checks its arguments and returns them as a list."""
    signature = _read_usage(usage, inspect.Signature())

    def control(**settings: Any) -> RList:
        """R's settings for its solver. They act only with ``verbatim``; other fits converge."""
        return control_list(settings)

    control.__name__ = control.__qualname__ = name
    control.__module__ = "smallsample.compat"
    vars(control)["__signature__"] = signature
    return r_function(rules)(control)


def _read_usage(usage: str, own: inspect.Signature) -> inspect.Signature:
    parameters: list[Parameter] = []
    kind: Any = Parameter.POSITIONAL_OR_KEYWORD
    unstated: Any = Parameter.empty
    for item in usage.split(","):
        key, _, written = item.strip().partition("=")
        if key.startswith("*"):
            parameters += [own.parameters[key[1:]]] if key[1:] else []
            kind = Parameter.KEYWORD_ONLY
            continue
        parameter = own.parameters.get(key) or Parameter(key, kind)
        default = parameter.default
        if default is Parameter.empty:
            default = ast.literal_eval(written) if written else unstated
        unstated = unstated if default is Parameter.empty else None
        parameters.append(parameter.replace(kind=kind, default=default))
    return own.replace(parameters=parameters)


def full_names(function: Any, kwargs: Mapping[str, Any], positional: int = 0) -> dict[str, Any]:
    """Keyword arguments under the whole names that a wrapper knows them by."""
    parameters, label = function.__signature__.parameters, function.label
    spelt = {
        given: f"{given}_" if iskeyword(given) else given.replace(".", "_") for given in kwargs
    }
    keywords = {}
    for given, name in spelt.items():
        whole = name in parameters and parameters[name].kind is not Parameter.VAR_POSITIONAL
        if not (whole or name in function.swallows):
            known = [key for key, item in parameters.items() if item.kind != item.VAR_POSITIONAL]
            free = [key for key in known if key.startswith(name) and key not in spelt.values()]
            # R completes the names before its "..." first, and passes the rest on.
            free = [n for n in free if parameters[n].kind is not Parameter.KEYWORD_ONLY] or free
            free = [key for key in free if key not in known[:positional]] or free
            if len(free) > 1:
                raise InputError(f"{label}'s argument {given!r} could be any of {quoted(free)}.")
            if not free:
                hint = did_you_mean(name, known)
                raise InputError(f"{label}'s argument {given!r} is not supported.{hint}")
            name = free[0]
        if name in keywords:
            raise InputError(f"{label}'s argument {name!r} is given twice.")
        keywords[name] = kwargs[given]
    return keywords
