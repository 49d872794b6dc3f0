"""Look for a higher maximum of a penalised likelihood that may have several.

Jeffreys' penalty rewards a fit that keeps a row of high leverage informative, so where such rows
exist the objective can have one maximum that does and another that does not. No search proves
that a maximum is the highest; this one tries the places where a higher one tends to lie.
"""

from dataclasses import replace

import numpy as np

from smallsample.core.types import Floats, Ints
from smallsample.models.kernel.newton import maximise, plain_newton
from smallsample.models.kernel.profile import RUGGED_LEVERAGE, Profile

_MOST_ROWS = 8
_MOST_COLUMNS_FOR_TESTS = 30
_ROUNDS = 5
_PUSH = 6.0
_MOST_CELLS = 1 << 22


def highest_mode(profile: Profile) -> Profile:
    """The profile around the highest maximum found: ``profile`` itself if none is higher."""
    for _ in range(_ROUNDS):
        if not profile.rugged:
            break
        with np.errstate(all="ignore"):
            found = maximise(profile.likelihood.detached(), _starts(profile))
        values = np.where(found.converged, found.values, -np.inf)
        if values.max() < profile.top + 1e-7:
            break
        profile = Profile.around(profile.likelihood, found.points[values.argmax()])
    return profile


def _starts(profile: Profile) -> Floats:
    likelihood, point = profile.likelihood, profile.point
    rows = np.argsort(-profile.leverages)[:_MOST_ROWS]
    columns = likelihood.basis.columns[rows]
    along = columns @ likelihood.covariance(point[None])[0]
    edges = likelihood.family.edge(likelihood.y).ravel()[rows]
    # The nearest points at which one row of high leverage is fitted all but perfectly.
    pushed = point + along * (_PUSH * edges / (along * columns).sum(axis=1))[:, None]
    starts = [np.outer([0.0, 2.0, 4.0], point), pushed, _without(profile, rows)]
    if len(point) <= _MOST_COLUMNS_FOR_TESTS:  # no test's restricted fit may end above the top
        restricted, tops = profile.zero_maxima
        starts.append(restricted[tops > profile.top])
    return np.asarray(np.nan_to_num(np.concatenate(starts)))


def _without(profile: Profile, rows: Ints) -> Floats:
    """The fits with each of the rows all but left out, and with all those of high leverage."""
    count = len(profile.leverages)
    rows = rows[: _MOST_CELLS // count]
    out = np.vstack([np.arange(count) == rows[:, None], profile.leverages > RUGGED_LEVERAGE])
    weights = profile.likelihood.weighted(np.where(out, 1e-8, 1.0))
    reduced = replace(profile.likelihood.detached(), weights=weights)
    return plain_newton(reduced, np.tile(profile.point, (len(out), 1))).points
