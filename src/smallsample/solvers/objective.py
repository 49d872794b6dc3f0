"""What the solver and the profiler need to know of a model."""

from __future__ import annotations

from typing import NamedTuple, Protocol, Self

import numpy as np

from smallsample.core.types import Floats, Ints
from smallsample.numerics.stacks import inverse_if_definite, positive_eigen
from smallsample.solvers.bounds import Bounds


class State(NamedTuple):
    """A batch of objectives at one point each: (B,), (B, p), (B, p, p), (B, p, p) and (B,).

    ``curvature`` is minus the Hessian, or a positive definite stand-in, and ``inverse`` is its
    inverse. ``leverage`` is the largest leverage of a case under Jeffreys' penalty, else 0.
    """

    value: Floats
    gradient: Floats
    curvature: Floats
    inverse: Floats
    leverage: Floats

    @classmethod
    def of(cls, value: Floats, gradient: Floats, information: Floats) -> State:
        """The state of an objective that need not be concave: convex directions are turned over."""
        if len(value) == 1 and np.isfinite(information).all():
            inverse = inverse_if_definite(information[0])
            if inverse is not None:
                return cls(value, gradient, information, inverse[None], np.zeros(1))
        sizes, axes, finite = positive_eigen(information)
        curvature, inverse = np.array([axes * sizes, axes / sizes]) @ axes.swapaxes(1, 2)
        value = np.where(finite[:, 0, 0], value, np.nan)
        return cls(value, gradient, curvature, inverse, np.zeros(len(value)))

    def select(self, problems: Ints) -> State:
        """Some of the problems, which may repeat."""
        return State(*[part.take(problems, 0) for part in self])


class Objective(Protocol):
    """One function to maximise, or a batch of them. A model subclasses this to get the defaults.

    The coordinates should be scaled so that a step of 1 is a moderate change of the model.
    """

    def evaluate(self, points: Floats) -> State:
        """The state at points (B, p): one for each problem, or any number if there is one problem.

        The value is NaN or minus infinity where the model is not defined.
        """

    @property
    def approximate(self) -> bool:
        """Whether the curvature is a stand-in, which the solver should correct as it goes."""
        return False

    @property
    def bounds(self) -> Bounds | None:
        """The linear bounds outside which the model is not defined, if there are any."""
        return None

    def exact_curvature(self, points: Floats) -> Floats | None:
        """Minus the Hessian of an ``approximate`` objective, if that is cheap enough to use."""
        return None

    def select(self, problems: Ints) -> Self:
        """Some of the problems, which may repeat. A single problem serves for any selection."""
        return self

    def detached(self) -> Self:
        """The same problems, with any large working storage freed along with the copy."""
        return self

    def noise(self, state: State) -> Floats:
        """The rounding error of each value, if that can be far above the usual."""
        return np.zeros(len(state.value))
