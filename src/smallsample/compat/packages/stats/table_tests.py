"""The tests of tables of counts and of proportions, such as ``chisq.test`` and ``prop.test``.

A table is a matrix or a ``pandas.crosstab``. Simulated p-values take a ``seed``.
"""

from typing import Any

import numpy as np
import pandas as pd

from smallsample.compat.calls import written
from smallsample.compat.packages.stats.htest import Htest, Named, names_of, read_side, stopped_as_r
from smallsample.compat.printing import format_number
from smallsample.compat.signatures import NO_EFFECT, r_function
from smallsample.core.checks import check_number
from smallsample.inference.classical import counts, proportions, strata
from smallsample.inference.classical.samples import read_numbers
from smallsample.numerics.brent import UNIROOT_TOLERANCE

_EXACT = "the p-value is exact, or simulated"


@r_function()
def chisq_test(
    x: Any,
    y: Any = None,
    correct: bool = True,
    p: Any = None,
    rescale_p: bool = False,
    simulate_p_value: bool = False,
    B: int = 2000,
    *,
    seed: int = 0,
) -> Htest:
    """Pearson's chi-squared test of independence, or of given probabilities."""
    if p is not None and rescale_p:
        p = read_numbers("p", p) / read_numbers("p", p).sum()
    draws = B if simulate_p_value else None
    test = counts.chi_squared_test(x, y, correct=correct, probabilities=p, draws=draws, seed=seed)
    return Htest.of(test, " and ".join(names_of(x=x, y=y)))


@r_function(
    {"workspace": NO_EFFECT, "control": NO_EFFECT, "hybrid": _EXACT, "hybridPars": _EXACT},
    usage="x, y, workspace=200000, hybrid=False, hybridPars, control, or_, alternative, conf_int, "
    "conf_level, simulate_p_value, B, *, seed",
)
def fisher_test(
    x: Any,
    y: Any = None,
    or_: float = 1,
    alternative: str = "two.sided",
    conf_int: bool = True,
    conf_level: float = 0.95,
    simulate_p_value: bool = False,
    B: int = 2000,
    seed: int = 0,
) -> Htest:
    """Fisher's exact test, for a table of any size. R's argument ``or`` is ``or_``."""
    options = read_side(alternative, conf_level, null=or_, seed=seed)
    test = counts.fisher_test(x, y, draws=B if simulate_p_value else None, **options)
    in_r = stopped_as_r(counts.fisher_test, test, UNIROOT_TOLERANCE)
    changes = {} if conf_int else {"conf.int": None}
    return Htest.of(test, " and ".join(names_of(x=x, y=y)), changes, reported=in_r)


@r_function()
def mantelhaen_test(
    x: Any,
    y: Any = None,
    z: Any = None,
    alternative: str = "two.sided",
    correct: bool = True,
    exact: bool = False,
    conf_level: float = 0.95,
) -> Htest:
    """The Cochran-Mantel-Haenszel test, of an array with the strata last or of three vectors."""
    options = read_side(alternative, conf_level, correct=correct, exact=exact)
    test = strata.mantel_haenszel_test(x, y, z, **options)
    in_r = stopped_as_r(strata.mantel_haenszel_test, test, UNIROOT_TOLERANCE) if exact else test
    return Htest.of(test, " and ".join(names_of(x=x, y=y, z=z)), reported=in_r)


def _shown(**given: Any) -> list[str]:
    """Counts as a script would write them, unless they are a table or have a name."""
    return [
        written(name, value) if not hasattr(value, "index") or isinstance(value, list) else label
        for name, value in given.items()
        for label in names_of(**{name: value})
    ]


@r_function()
def prop_test(
    x: Any,
    n: Any = None,
    p: Any = None,
    alternative: str = "two.sided",
    conf_level: float = 0.95,
    correct: bool = True,
) -> Htest:
    """Test that proportions are equal, or have the values ``p``."""
    test = proportions.proportion_test(
        x, n, p, **read_side(alternative, conf_level, correct=correct)
    )
    name, changes = " out of ".join(_shown(x=x, n=n)), {}
    if test.null_value is not None:
        name += f", null probability {test.null_value:.15g}"
    elif p is not None:
        name += f", null probabilities {_shown(p=p)[0]}"
        changes["null.value"] = pd.Series(np.ravel(p), list(test.estimates))
    return Htest.of(test, name, changes)


@r_function()
def binom_test(
    x: Any, n: Any = None, p: float = 0.5, alternative: str = "two.sided", conf_level: float = 0.95
) -> Htest:
    """The exact test of a proportion."""
    test = proportions.binomial_test(
        x, n, check_number("p", p), **read_side(alternative, conf_level)
    )
    trials = Named.of("number of trials", test.df or 0)
    return Htest.of(test, " and ".join(_shown(x=x, n=n)), {"parameter": trials})


@r_function()
def prop_trend_test(x: Any, n: Any, score: Any = None) -> Htest:
    """The chi-squared test for a trend in proportions."""
    score = np.arange(1, np.size(x) + 1) if score is None else score
    test, scores = proportions.trend_test(x, n, score), " ".join(map(format_number, score))
    return Htest.of(test, f"{' out of '.join(_shown(x=x, n=n))} ,\n using scores: {scores}")


@r_function()
def mcnemar_test(x: Any, y: Any = None, correct: bool = True) -> Htest:
    """McNemar's test of paired proportions."""
    test = proportions.mcnemar_test(x, y, correct=correct)
    return Htest.of(test, " and ".join(names_of(x=x, y=y)))
