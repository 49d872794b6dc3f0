"""R's generic functions. Each kind of result registers its methods beside its definition."""

import functools
from typing import Any

from smallsample.compat.results import RList
from smallsample.errors import InputError


def _generic(name: str, description: str) -> "functools._SingleDispatchCallable[Any]":
    def missing(result: Any, /, *_: Any, **__: Any) -> Any:
        if not isinstance(result, RList):
            raise InputError(
                f"{name}() takes a result of smallsample.compat, not a {type(result).__name__}."
            )
        made = f"a result of {result.call.function.__name__}" if "call" in result else "this result"
        raise InputError(f"{name}() is not supported for {made}.")

    missing.__name__ = missing.__qualname__ = name
    missing.__doc__ = description
    return functools.singledispatch(missing)


add1 = _generic("add1", "Test each term that could be added to a fit.")
anova = _generic("anova", "Test the terms of a fit in turn, or compare nested fits.")
coef = _generic("coef", "The coefficients of a fit, or the table of a summary.")
confint = _generic("confint", "Confidence limits, by the method that R uses for the fit.")
deviance = _generic("deviance", "The deviance, or the residual sum of squares.")
drop1 = _generic("drop1", "Test each term that could be dropped from a fit.")
extractAIC = _generic("extractAIC", "The degrees of freedom and Akaike's criterion.")
fitted = _generic("fitted", "The fitted means.")
logLik = _generic("logLik", "The log-likelihood at the estimate.")
nobs = _generic("nobs", "The number of observations.")
plot = _generic("plot", "Draw a result, and return the matplotlib axes.")
predict = _generic("predict", "Predictions for the fitted rows or for new data.")
profile = _generic("profile", "The profile likelihood of one coefficient.")
residuals = _generic("residuals", "The residuals of the fitted rows.")
summary = _generic("summary", "The table of coefficients and tests, with R's other fields.")
update = _generic("update", "Fit again with a changed formula or other arguments.")
vcov = _generic("vcov", "The covariance matrix of the estimates.")
AIC = _generic("AIC", "Akaike's criterion.")
