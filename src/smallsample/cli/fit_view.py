"""A fit shown with limits at another level, or by another method, than its own table has."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from smallsample.core.files import write_atomically
from smallsample.core.record import record
from smallsample.core.result import Result
from smallsample.core.storage import dumps
from smallsample.models.fit import Fit


@record
class FitView(Result):
    """A fit with the `alpha` and the interval `method` of its table."""

    fit: Fit
    alpha: float
    method: str

    @property
    def title(self) -> str:
        return self.fit.title

    def to_frame(self) -> pd.DataFrame:
        """The fit's table with these limits."""
        return self.fit.to_frame(self.alpha, self.method)

    def details(self) -> Sequence[tuple[str, object]]:
        limits = f"{100 * (1 - self.alpha):g}%, {self.method.replace('wald', 'Wald')}"
        return [
            (label, limits if label == "Limits" else fact) for label, fact in self.fit.details()
        ]

    def remarks(self) -> Sequence[str]:
        return self.fit.remarks()

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """The fit's own document, with these limits in its table."""
        title = f"{self.title} (limits: {dict(self.details()).get('Limits')})"
        text = dumps(self.fit, title=title, table=self.to_frame(), notes=self.remarks())
        if path is not None:
            write_atomically(path, text + "\n")
        return text

    def plot(self) -> Any:
        """The fit's plot at this level."""
        return self.fit.plot(alpha=self.alpha)
