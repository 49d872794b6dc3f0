"""The likelihood band against one SLSQP run for each end of each point, and growth with size."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize, special

import smallsample as ss
from benchmarks.harness import Growth, Row, grow, timed

FORMULA = "y ~ SSfpl(x, A, B, xmid, scal)"
POINTS = 101


def curve(parameters: np.ndarray, x: np.ndarray) -> np.ndarray:
    low, high, middle, scale = parameters
    return low + (high - low) / (1 + np.exp((middle - x) / scale))


def sample(rows: int) -> pd.DataFrame:
    x = np.linspace(0, 10, rows)
    noise = 0.3 * np.random.default_rng(0).standard_normal(rows)
    return pd.DataFrame({"x": x, "y": curve(np.array([1, 5, 5, 1]), x) + noise})


def gradient(parameters: np.ndarray, x: np.ndarray) -> np.ndarray:
    low, high, middle, scale = parameters
    share = 1 / (1 + np.exp((middle - x) / scale))
    slope = (high - low) * share * (1 - share) / scale
    return np.array([1 - share, share, -slope, slope * (middle - x) / scale])


def slsqp_band(data: pd.DataFrame, estimate: np.ndarray, *, derivatives: bool) -> np.ndarray:
    """What one would write with SciPy alone: each run starts at the estimate."""
    x, y, df = data["x"].to_numpy(), data["y"].to_numpy(), len(data) - len(estimate)
    least = np.sum((y - curve(estimate, x)) ** 2)
    most = least * (1 + len(estimate) / df * special.fdtri(len(estimate), df, 0.95))
    inside = {"type": "ineq", "fun": lambda point: most - np.sum((y - curve(point, x)) ** 2)}
    if derivatives:
        inside["jac"] = lambda point: 2 * gradient(point, x) @ (y - curve(point, x))

    def end(at: float, sign: int) -> float:
        found = optimize.minimize(
            lambda point: -sign * curve(point, at),
            estimate,
            method="SLSQP",
            jac=(lambda point: -sign * gradient(point, at)) if derivatives else None,
            constraints=inside,
        )
        return -sign * found.fun

    return np.array([[end(at, -1), end(at, 1)] for at in np.linspace(0, 10, POINTS)])


def run() -> Iterator[Row]:
    data = sample(200)
    fit = ss.nls(FORMULA, data)
    seconds, band = timed(lambda: ss.band(fit, over={"x": (0, 10)}, points=POINTS), repeats=25)
    for derivatives in (False, True):
        peer = partial(slsqp_band, data, fit.params.to_numpy(), derivatives=derivatives)
        peer_seconds, limits = timed(peer, repeats=5)
        yield Row(
            job="Likelihood band: 101 points, 4 parameters, 200 rows",
            peer="SLSQP for each end of each point" + ", with exact gradients" * derivatives,
            seconds=seconds,
            peer_seconds=peer_seconds,
            difference=float(np.abs(band.to_frame()[["lower", "upper"]].to_numpy() - limits).max()),
            tolerance=1e-5,
            target=None if derivatives else 20,
        )


def growth() -> Iterator[Growth]:
    def fitting(rows: int) -> Callable[[], object]:
        data = sample(rows)
        return lambda: ss.nls(FORMULA, data).conf_int()

    def banding(rows: int, points: int) -> Callable[[], object]:
        fit = ss.nls(FORMULA, sample(rows))
        return lambda: ss.band(fit, points=points)

    rows = ("200 rows", "2,000 rows")
    yield grow("Self-starting nls with profile limits", rows, fitting(200), fitting(2000))
    yield grow("Likelihood band, by rows", rows, banding(200, POINTS), banding(2000, POINTS))
    points = ("101 points", "1,010 points")
    yield grow("Likelihood band, by points", points, banding(200, POINTS), banding(200, 1010))
