"""``stats::glm``, ``brglm::brglm`` and ``arm::bayesglm``."""

from collections.abc import Mapping
from typing import Any

from smallsample.compat.arguments import (
    NO_CONTRASTS,
    NO_TRACE,
    STARTS,
    control_list,
    is_default,
    r_function,
    read_control,
    unsupported,
)
from smallsample.compat.families import binomial, gaussian, read_family
from smallsample.compat.fits import model_matrix
from smallsample.compat.frames import ModelInput, read_input
from smallsample.compat.glm_results import Brglm, Glm
from smallsample.compat.results import RList
from smallsample.core.checks import check_choice
from smallsample.errors import DataError
from smallsample.models.glm import glm as native_glm

_REFUSED = STARTS | {"contrasts": NO_CONTRASTS}
_KEPT = dict.fromkeys(("model", "y"), "a fit always keeps its data")
_PRIORS = ("mean", "df", "mean_for_intercept", "df_for_intercept")
_DEFAULT_PRIORS = "only bayesglm's default priors are available"
_BAYES_REFUSED = {
    **dict.fromkeys([f"prior_{name}" for name in _PRIORS], _DEFAULT_PRIORS),
    **dict.fromkeys(("min_prior_scale", "scaled"), _DEFAULT_PRIORS),
    **dict.fromkeys(("drop_unused_levels", "drop_baseline"), "factors are coded as in glm"),
    "keep_order": "terms stay in the order written",
    "method": "there is one solver",
    "print_unnormalized_log_posterior": NO_TRACE,
    "Warning": "filter warnings with Python's warnings module",
}


@r_function({"trace": NO_TRACE})
def glm_control(epsilon: float = 1e-8, maxit: int = 25, trace: bool = False) -> RList:
    """R's stopping rule. It has no effect, as fits are always solved tightly."""
    return control_list(locals())


@r_function({"br_trace": NO_TRACE, "br_consts": "the solver finds its own start"})
def brglm_control(
    br_epsilon: float = 1e-8, br_maxit: int = 100, br_trace: bool = False, br_consts: Any = None
) -> RList:
    """brglm's stopping rule. It has no effect, as fits are always solved tightly."""
    return control_list(locals())


def _fit(kind: type[Glm], given: ModelInput, options: Mapping[str, Any], x: bool) -> Glm:
    native = given.fit(native_glm, options)
    return kind({"data": given.data} | ({"x": model_matrix(native)} if x else {}), native)


@r_function(_REFUSED | _KEPT | {"trace": NO_TRACE}, keeps_call=True)
def glm(
    formula: str,
    family: Any = gaussian,
    data: Any = None,
    weights: Any = None,
    subset: Any = None,
    na_action: Any = None,
    start: Any = None,
    etastart: Any = None,
    mustart: Any = None,
    offset: Any = None,
    control: Any = None,
    model: bool = True,
    method: str = "glm.fit",
    x: bool = False,
    y: bool = True,
    singular_ok: bool = True,
    contrasts: Any = None,
    *,
    epsilon: float = 1e-8,
    maxit: int = 25,
    trace: bool = False,
    type: str | None = None,
) -> Glm:
    """A generalised linear model. ``method="brglmFit"`` is brglm2's mean bias reduction."""
    options = read_family(family)
    read_control("control", control, glm_control)
    reduced = check_choice("method", method, ("glm.fit", "brglmFit")) == "brglmFit"
    # The default, AS_mixed, differs from AS_mean only in how it adjusts a dispersion.
    same = ("AS_mean",) if options["family"] == "gaussian" else (None, "AS_mean", "AS_mixed")
    if type not in (same if reduced else (None,)):
        raise unsupported(f"type={type!r}", "method='brglmFit' has type='AS_mean'")
    columns = {"weights": weights, "offset": offset}
    given = read_input(formula, data, columns, subset=subset, na_action=na_action)
    fit = _fit(Glm, given, options | {"method": "firth" if reduced else "ml"}, x)
    if not singular_ok and fit.native.aliased.any():
        raise DataError("singular_ok is false, and the model has aliased columns.")
    return fit


@r_function(_REFUSED | _KEPT, keeps_call=True)
def brglm(
    formula: str,
    family: Any = binomial,
    data: Any = None,
    weights: Any = None,
    subset: Any = None,
    na_action: Any = None,
    start: Any = None,
    etastart: Any = None,
    mustart: Any = None,
    offset: Any = None,
    control_glm: Any = None,
    model: bool = True,
    method: str = "brglm.fit",
    pl: bool = False,
    x: bool = False,
    y: bool = True,
    contrasts: Any = None,
    control_brglm: Any = None,
    *,
    br_epsilon: float = 1e-8,
    br_maxit: int = 100,
) -> Glm:
    """A binomial model by mean bias reduction, or with ``method="glm.fit"`` without it."""
    options = read_family(family)
    check_choice("brglm's family", options["family"], ("binomial",))
    read_control("control_glm", control_glm, glm_control)
    read_control("control_brglm", control_brglm, brglm_control)
    reduced = check_choice("method", method, ("brglm.fit", "glm.fit")) == "brglm.fit"
    if pl and reduced and options["link"] != "logit":
        raise unsupported("pl=True", "Jeffreys' penalty is available for the logit link only")
    columns = {"weights": weights, "offset": offset}
    given = read_input(formula, data, columns, subset=subset, na_action=na_action)
    kind, estimator = (Brglm, "firth") if reduced else (Glm, "ml")
    return _fit(kind, given, options | {"method": estimator}, x)


@r_function(_REFUSED | _KEPT | _BAYES_REFUSED, keeps_call=True)
def bayesglm(
    formula: str,
    family: Any = gaussian,
    data: Any = None,
    weights: Any = None,
    subset: Any = None,
    na_action: Any = None,
    start: Any = None,
    etastart: Any = None,
    mustart: Any = None,
    offset: Any = None,
    control: Any = None,
    model: bool = True,
    method: str = "glm.fit",
    x: bool = False,
    y: bool = True,
    contrasts: Any = None,
    drop_unused_levels: bool = True,
    prior_mean: Any = 0,
    prior_scale: Any = None,
    prior_df: Any = 1,
    prior_mean_for_intercept: float = 0,
    prior_scale_for_intercept: float | None = None,
    prior_df_for_intercept: float = 1,
    min_prior_scale: float = 1e-12,
    scaled: bool = True,
    keep_order: bool = True,
    drop_baseline: bool = True,
    maxit: int = 100,
    print_unnormalized_log_posterior: bool = False,
    Warning: bool = True,
) -> Glm:
    """A binomial or Poisson model with the default Cauchy priors of Gelman et al. (2008)."""
    options = read_family(family)
    check_choice("bayesglm's family", options["family"], ("binomial", "poisson"))
    read_control("control", control, glm_control)
    widened = 1.6 if options["link"] == "probit" else 1.0
    for name, scale, default in (
        ("prior_scale", prior_scale, 2.5 * widened),
        ("prior_scale_for_intercept", prior_scale_for_intercept, 10 * widened),
    ):
        if scale is not None and not is_default(scale, default):
            raise unsupported(f"bayesglm's argument {name!r}", _DEFAULT_PRIORS)
    columns = {"weights": weights, "offset": offset}
    given = read_input(formula, data, columns, subset=subset, na_action=na_action)
    return _fit(Glm, given, options | {"method": "cauchy"}, x)
