"""``mmm`` and ``mlf``: hypotheses on several models of the same rows."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from smallsample.compat.fits import Model
from smallsample.compat.packages.multcomp.hypotheses import Deferred, read_hypotheses
from smallsample.compat.packages.stats.influence import working_of
from smallsample.compat.results import RList
from smallsample.errors import InputError
from smallsample.inference.robust import joint_covariance
from smallsample.models.given import GivenEstimates
from smallsample.simultaneous.contrasts import Contrasts


class Mmm(RList):
    """The result of :func:`mmm`."""

    def _text(self) -> str:
        return repr(self.models)


def _stacked(each: Mapping[str, Any], several: Any) -> Contrasts:
    """One family, over the coefficients of all the models."""
    if not isinstance(several, Mmm) or set(each) not in ({""}, set(several.models)):
        raise InputError("mlf goes with mmm: give one set of hypotheses, or one for each name.")
    parts, start, width = [], 0, len(several.native.params)
    for name, model in several.models.items():
        own = read_hypotheses(each.get(name, each.get("")), model.native)
        if own.rows[:, ~model.native.estimated].any():
            raise InputError(f"A hypothesis on {name} uses an aliased coefficient.")
        rows = own.rows[:, model.native.estimated]
        before, start = start, start + rows.shape[1]
        rows = np.pad(rows, ((0, 0), (before, width - start)))
        labels = tuple(f"{name}: {label}" for label in own.labels)
        parts.append(replace(own, rows=rows, labels=labels))
    return Contrasts.join(parts, width)


def mmm(**models: Model) -> Mmm:
    """Named fits to the same rows, with the joint covariance of Pipper et al. (2012)."""
    workings = [working_of(model, "mmm") for model in models.values()]
    if not workings:
        raise InputError("mmm needs named fits, as in mmm(weight=first, height=second).")
    fits = {name: model.reported for name, model in models.items()}
    estimates = pd.concat(fit.params[fit.estimated].add_prefix(f"{n}: ") for n, fit in fits.items())
    return Mmm({"models": models}, GivenEstimates.of(estimates, joint_covariance(workings), None))


def mlf(linfct: Any = None, /, **each: Any) -> Deferred:
    """The hypotheses for :func:`mmm`: the same for every model, or those of each by its name."""
    return Deferred(partial(_stacked, each if linfct is None else {"": linfct, **each}))
