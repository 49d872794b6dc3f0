"""Seeded random problems, each a call of the library on a small and awkward table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import smallsample as ss
from smallsample.core.result import Result

Random = np.random.RandomState  # Its streams are the same in every version of NumPy.

SHARES = {
    "glm": 0.32,
    "glm-firth": 0.17,
    "glm-cauchy": 0.14,
    "firth": 0.22,
    "exact_logit": 0.06,
    "simultaneous": 0.03,
    "glmm": 0.02,
    "nls": 0.04,
}
HAZARDS = {
    "rare events": 0.2,
    "separation": 0.2,
    "empty cells": 0.15,
    "collinearity": 0.15,
    "extreme scales": 0.25,
    "weights": 0.25,
    "offsets": 0.2,
    "missing values": 0.25,
}
SIZES = (6, 10, 15, 25, 40, 80, 200)
TERMS = ("1", "a", "a", "a + b", "a + g", "a * f", "0 + g + a", "g + f", "a + b + g + f")
RESPONSES = ("y", "y", "y", "outcome", "cbind(k, m - k)")


@dataclass(frozen=True)
class RandomProblem:
    """One call, and what was done to make it hard."""

    method: str
    hazards: tuple[str, ...]
    formula: str
    data: pd.DataFrame
    options: dict[str, Any]

    def solve(self) -> Result:
        """Return the library's answer."""
        if self.method == "simultaneous":
            fit = ss.glm(self.formula, self.data, **self.options)
            return ss.simultaneous(fit, ss.versus_control("g"))
        function = getattr(ss, self.method.partition("-")[0])
        result: Result = function(self.formula, self.data, **self.options)
        return result

    def __str__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.options.items())
        return f"{self.method}({self.formula!r}, {len(self.data)} rows{options})"


def draw_problem(seed: int) -> RandomProblem:
    """Return the problem of one seed."""
    random = Random(seed)
    method = str(random.choice(list(SHARES), p=list(SHARES.values())))
    draw, possible = _DRAWS.get(method, (_regression, tuple(HAZARDS)))
    hazards = tuple(name for name in possible if random.rand() < HAZARDS[name])
    formula, table, options = draw(random, method, hazards)
    if "weights" in hazards:
        options["weights"] = "w"
    if "offsets" in hazards:
        options["offset"] = "o"
    if "missing values" in hazards:
        table = table.mask(random.rand(*table.shape) < 0.04)
        table["f"] = table["f"].astype("boolean")
    return RandomProblem(method, hazards, formula, table, options)


def _pick(random: Random, *choices: Any) -> Any:
    return choices[random.randint(len(choices))]


def _covariates(random: Random, rows: int, hazards: tuple[str, ...]) -> pd.DataFrame:
    whole = random.rand() < 0.7
    table = pd.DataFrame(
        {
            "a": random.normal(size=rows),
            "b": random.exponential(size=rows),
            "g": random.permutation(np.resize(list("pqrpq"), rows)),
            "f": random.rand(rows) < 0.4,
            "w": random.randint(0, 4, rows) if whole else random.uniform(0.2, 3, rows),
            "o": random.normal(size=rows) * _pick(random, 0.3, 1.0),
            "m": random.randint(1, 6, rows),
        }
    )
    if "empty cells" in hazards:
        table["f"] &= table["g"] != "r"
    return table


def _add_responses(random: Random, table: pd.DataFrame, hazards: tuple[str, ...]) -> None:
    slope = _pick(random, 6, 30) if "separation" in hazards else _pick(random, 0, 0.5, 1.5)
    level = -3.5 if "rare events" in hazards else _pick(random, -1, 0, 0.5)
    eta = (level + slope * table["a"] + (table["g"] == "q")).to_numpy()
    table["y"] = random.binomial(1, special.expit(eta))
    table["outcome"] = np.where(table["y"], "yes", "no")
    table["k"] = random.binomial(table["m"], special.expit(eta))
    table["count"] = random.poisson(np.exp(np.minimum(eta, 4)))
    table["size"] = eta + random.normal(size=len(table))


def _rescale(random: Random, column: "pd.Series[float]") -> "pd.Series[float]":
    scale, origin = _pick(random, (1e8, 0), (1e5, 0), (1e-4, 0), (1e-8, 0), (1, 50), (1, 2000))
    return column * float(scale) + origin


Drawn = tuple[str, pd.DataFrame, dict[str, Any]]


def _regression(random: Random, method: str, hazards: tuple[str, ...]) -> Drawn:
    table = _covariates(random, _pick(random, *SIZES), hazards)
    _add_responses(random, table, hazards)
    terms = "g * f" if "empty cells" in hazards else _pick(random, *TERMS)
    if "collinearity" in hazards:
        table["twin"] = 2 * table["b"] + _pick(random, 0, 1e-2, 1e-3) * random.randn(len(table))
        terms += " + b + twin"
    if "extreme scales" in hazards:
        table["a"] = _rescale(random, table["a"])
        terms += "" if "a" in terms else " + a"
    response, options = _pick(random, *RESPONSES), {}
    if method != "firth":
        options["method"] = method.partition("-")[2] or "ml"
        kinds = ("logit", "logit", "probit", "cloglog", "poisson", "gaussian")
        kind = _pick(random, *kinds[: 5 if method == "glm-cauchy" else 6])
        options["family" if kind in ("poisson", "gaussian") else "link"] = kind
        response = {"poisson": "count", "gaussian": "size"}.get(kind, response)
    return f"{response} ~ {terms}", table, options


def _exact(random: Random, method: str, hazards: tuple[str, ...]) -> Drawn:
    table = _covariates(random, _pick(random, 6, 10, 15, 20), hazards)
    table["a"] = table["a"].round()
    _add_responses(random, table, hazards)
    terms = _pick(random, "a", "f", "a + f", "g + f", "a + g")
    test = _pick(random, "twice", "probability", "score", "mid-p")
    return f"{_pick(random, *RESPONSES)} ~ {terms}", table, {"test": test}


def _contrasts(random: Random, method: str, hazards: tuple[str, ...]) -> Drawn:
    table = _covariates(random, _pick(random, 15, 25, 40, 80), hazards)
    _add_responses(random, table, hazards)
    if "extreme scales" in hazards:
        table["a"] = _rescale(random, table["a"])
    response, family = _pick(random, ("y", "binomial"), ("count", "poisson"), ("size", "gaussian"))
    return f"{response} ~ g + a", table, {"family": family, "method": _pick(random, "ml", "firth")}


def _mixed(random: Random, method: str, hazards: tuple[str, ...]) -> Drawn:
    clusters, size = _pick(random, 6, 12, 25), _pick(random, 3, 6)
    table = _covariates(random, clusters * size, hazards)
    table["cluster"] = np.repeat(np.arange(clusters), size)
    effects = _pick(random, 0, 0.7, 1.5) * np.repeat(random.randn(clusters), size)
    eta = 0.7 * table["a"] + effects - (2.5 if "rare events" in hazards else 0)
    table["k"] = random.binomial(table["m"], special.expit(eta))
    table["count"] = random.poisson(np.exp(eta))
    response, family = _pick(random, ("cbind(k, m - k)", "binomial"), ("count", "poisson"))
    options = {"family": family, "nodes": _pick(random, 1, 9, 25)}
    return f"{response} ~ a + (1 | cluster)", table, options


def _curve(random: Random, method: str, hazards: tuple[str, ...]) -> Drawn:
    table = _covariates(random, _pick(random, 10, 15, 25, 40), hazards)
    x = np.linspace(0.5, 12, len(table))
    curve, mean = _pick(
        random,
        ("SSmicmen(x, Vm, K)", 10 * x / (2 + x)),
        ("SSlogis(x, Asym, xmid, scal)", 8 * special.expit((x - 6) / 1.2)),
        ("SSasymp(x, Asym, R0, lrc)", 9 - 8 * np.exp(-0.4 * x)),
    )
    scale = _pick(random, 1e-4, 1e5) if "extreme scales" in hazards else 1.0
    noise = _pick(random, 0.05, 0.3, 0.6) * random.randn(len(x))
    return f"size ~ {curve}", table.assign(x=x, size=scale * (mean + noise)), {}


_DRAWS: dict[str, tuple[Callable[[Random, str, tuple[str, ...]], Drawn], tuple[str, ...]]] = {
    "exact_logit": (_exact, ("rare events", "separation", "empty cells", "missing values")),
    "simultaneous": (_contrasts, ("rare events", "extreme scales", "weights", "missing values")),
    "glmm": (_mixed, ("rare events", "offsets", "missing values")),
    "nls": (_curve, ("extreme scales", "weights", "missing values")),
}
