"""``hoslem.test`` of the R package ResourceSelection."""

from typing import Any

from smallsample.compat.packages.stats.htest import Htest, names_of
from smallsample.compat.signatures import r_function
from smallsample.inference.classical.proportions import hosmer_lemeshow


@r_function()
def hoslem_test(x: Any, y: Any, g: int = 10) -> Htest:
    """The Hosmer-Lemeshow test of outcomes ``x`` against probabilities ``y``, in ``g`` groups."""
    return Htest.of(hosmer_lemeshow(x, y, g), ", ".join(names_of(x=x, y=y)))
