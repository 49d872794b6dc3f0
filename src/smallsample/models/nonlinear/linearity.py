"""The parameters in which a curve is jointly linear: finding them, and solving for them."""

import functools
from collections.abc import Callable

import numpy as np

from smallsample.core.types import Bools, Floats
from smallsample.models.nonlinear.program import Program
from smallsample.numerics.stacks import dot

_ROWS = 4


def linear_near(point: Floats, gradients: Callable[[Floats], Floats]) -> Bools:
    """The parameters whose gradients (B, p, n) stay the same when all move far from a point."""
    linear = np.zeros(len(point), dtype=bool)
    shift = (np.abs(point) + (point == 0)) * np.linspace(0.3, 0.5, len(point))
    # Off any special value, but not so far that a kink leaves the data.
    near = point + shift * np.where(point == 0, 1.0, 1e-3)
    for place in range(len(point)):
        linear[place] = True
        points = near + shift * (linear * np.array([[0], [100], [-100]]))
        before, *after = gradients(points)[:, linear]
        with np.errstate(invalid="ignore"):
            same = (abs(after - before) <= 1e-6 * abs(before).max(axis=1)[:, None]).all()
        linear[place] = before[-1].any() and same
    return linear


@functools.lru_cache(maxsize=256)
def linear_by_form(program: Program) -> Bools | None:
    """The same on made-up data, which serve for one smooth expression; otherwise None."""
    if program.kinked is not False or program.opaque or "ifelse" in program.applied:
        return None
    generator = np.random.default_rng(0)
    parts = generator.uniform(0.5, 1.5, (len(program.parts), _ROWS))
    point = generator.uniform(0.5, 1.5, len(program.names))

    def gradients(points: Floats) -> Floats:
        partials = program.replay(program.keys)((None, *points.T[:, :, None], *parts))[:-1]
        return np.stack([np.broadcast_to(one, (len(points), _ROWS)) for one in partials], axis=1)

    with np.errstate(all="ignore"):
        sizes = abs(gradients(point[None]))
        return linear_near(point, gradients) if 1e-9 < sizes.min() <= sizes.max() < 1e9 else None


def regress(columns: Floats, targets: Floats) -> Floats:
    """Coefficients (k, B) of B regressions of targets (B, n) on columns (k, B, n).

    This is modified Gram-Schmidt, on all at once. A column that earlier ones explain gets 0, and
    an entry that is not finite counts as 0.
    """
    columns = np.where(np.isfinite(columns), columns, 0.0)
    sizes = np.maximum(abs(columns).max(axis=(0, 2)), 1e-300)
    table, shares = np.concatenate([columns / sizes[:, None], targets[None]]), []
    for place in range(len(columns)):
        products = dot(table[place:], table[place])
        independent = products[0] > 1e-30 * targets.shape[1]
        shares.append(np.where(independent, products[1:] / products[0], 0.0))
        table[place + 1 :] -= shares[-1][:, :, None] * table[place]
    found = np.empty((0, len(targets)))
    for share in reversed(shares):
        found = np.vstack([share[-1] - (share[:-1] * found).sum(axis=0), found])
    return np.asarray(found / sizes)
