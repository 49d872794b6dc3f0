"""Fit one model under Jeffreys' penalty, for ``firth`` and for ``glm`` with a canonical link."""

from dataclasses import dataclass

import numpy as np

from smallsample.errors import AccuracyWarning, warn
from smallsample.models.kernel.modes import highest_mode
from smallsample.models.kernel.newton import maximise
from smallsample.models.kernel.profile import Profile
from smallsample.models.kernel.solve import Solved
from smallsample.models.problem import Problem


@dataclass(frozen=True)
class Mode:
    """A maximum of the penalised likelihood, the profile around it, and what to tell the user."""

    solved: Solved
    profiler: Profile
    notes: tuple[str, ...]


def fit_penalised(problem: Problem, tau: float, *, as_logistf: bool, search: bool = True) -> Mode:
    """Climb from the usual start and, with ``search``, on to any higher maximum that is found.

    ``as_logistf`` starts from zero and takes the covariance from the augmented data.
    """
    likelihood = problem.penalised(tau)
    with np.errstate(all="ignore"):
        from_zero = as_logistf and likelihood.offset is None
        start = np.zeros((1, len(likelihood.basis.back))) if from_zero else likelihood.start(1)
        found = maximise(likelihood, start)
        first = Profile.around(likelihood, found.points[0], search=search)
        best = highest_mode(first)
        covariances = likelihood.covariance(best.point[None], augmented=as_logistf)
    notes = []
    if best is not first and found.converged[0]:
        notes.append(
            "The penalised likelihood has more than one local maximum, because some rows have very "
            f"high leverage. The highest found is reported; it is {best.top - first.top:.3g} above "
            "the one nearest the usual start, where R may stop."
        )
        warn(notes[0], AccuracyWarning)
    converged = found.converged | (best is not first)
    solved = Solved(likelihood, best.point[None], covariances, converged, np.zeros(1, dtype=bool))
    return Mode(solved, best, tuple(notes))
