"""Analysis of variance: sums of squares in order, error strata, and Tukey's comparisons."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from smallsample.core.types import Floats, Ints
from smallsample.errors import InputError
from smallsample.formula import Design
from smallsample.formula.model_frame import variables_table
from smallsample.inference.criteria import tested
from smallsample.models.fit import Fit
from smallsample.numerics.rank import aliased_columns

_TOLERANCE = 1e-7  # R's lm takes a column for aliased below this


@dataclass(frozen=True)
class Decomposition:
    """A response split along the columns of a matrix, each taken after those before it.

    ``assign`` has each column's term, counted from 1, or 0 for the intercept.
    """

    matrix: Floats
    assign: Ints
    terms: Sequence[str]
    y: Floats

    @classmethod
    def of(cls, fit: Fit) -> Decomposition:
        """The weighted least-squares problem of a fit."""
        design, rows = fit.design, fit.outcome.weights > 0
        roots, y = np.sqrt(fit.outcome.weights[rows]), (fit.outcome.y - design.offset)[rows]
        return cls(design.matrix[rows] * roots[:, None], design.assign, design.terms, y * roots)

    @cached_property
    def _factors(self) -> tuple[Floats, Floats, Ints]:
        kept = ~aliased_columns(self.matrix, tolerance=_TOLERANCE)
        basis, triangle = np.linalg.qr(self.matrix[:, kept])
        return basis, triangle, self.assign[kept]

    @property
    def rank(self) -> int:
        """The number of columns that are not aliased."""
        return len(self._factors[2])

    @property
    def balanced(self) -> bool:
        """Whether those columns are orthogonal."""
        triangle = np.abs(self._factors[1])
        return bool(np.triu(triangle, 1).sum() <= 1.5e-8 * triangle.trace())

    def projection(self, places: Sequence[int]) -> Floats:
        """The part of the response that the terms at these places account for."""
        basis, _, assign = self._factors
        own = basis[:, np.isin(assign, places)]
        return np.asarray(own @ (self.y @ own))

    def table(self) -> pd.DataFrame:
        """A row for each term with a column of its own, then ``Residuals``, and the F tests."""
        basis, _, assign = self._factors
        effects, places = self.y @ basis, np.unique(assign[assign > 0])
        left, spare = self.y - basis @ effects, len(self.y) - self.rank
        df = np.r_[np.bincount(assign)[places], spare] if self.rank else np.array([spare])
        squares = np.r_[[(effects[assign == place] ** 2).sum() for place in places], left @ left]
        squares[-1] *= spare > 0
        with np.errstate(all="ignore"):
            means = squares / df
        table = pd.DataFrame({"df": df, "squares": squares, "mean_square": means})
        table = table.join(tested(squares[:-1], df[:-1], means[-1], spare))
        return table.set_axis([*(self.terms[place - 1] for place in places), "Residuals"])


def rotated(matrix: Floats, y: Floats) -> Floats:
    """A response after the reflections that make a matrix of full rank triangular."""
    packed, factors = lapack.dgeqrf(matrix)[:2]
    return np.asarray(lapack.dormqr("L", "T", packed, factors, y[:, None], 1)[0][:, 0])


def strata(design: Design, errors: Design) -> dict[str, Decomposition]:
    """A design's terms within each term of ``errors``, which has the same rows, and ``Within``."""
    assert design.response is not None
    kept = ~aliased_columns(errors.matrix, tolerance=_TOLERANCE)
    rotation = np.linalg.qr(errors.matrix[:, kept], mode="complete")[0]
    names = np.array(["(Intercept)", *errors.terms, "Within"])
    owners = names[np.r_[errors.assign[kept], np.full(len(rotation) - kept.sum(), -1)]]
    matrix, y = rotation.T @ design.matrix, (design.response.values - design.offset) @ rotation
    found = {}
    for name in dict.fromkeys(owners.tolist()):
        part = matrix[owners == name]
        present = (part**2).sum(axis=0) > _TOLERANCE**2 * (matrix**2).sum(axis=0)
        parts = (part[:, present], design.assign[present], design.terms, y[owners == name])
        found[name] = Decomposition(*parts)
    return found


def factor_terms(design: Design) -> list[str]:
    """The terms that are made of factors alone."""
    pairs = zip(design.terms, design.term_variables, strict=True)
    return [term for term, labels in pairs if all(label in design.levels for label in labels)]


def cell_means(fit: Fit, term: str, *, alone: bool = False) -> pd.DataFrame:
    """The ``mean`` and ``count`` of each cell of a term of factors; NaN for an empty cell.

    As in R's ``model.tables``, each effect is adjusted for the terms before it and no others.
    With ``alone``, the means are of the term's own effect, without those of its margins.
    """
    design = fit.design
    if design.weights is not None:
        raise InputError("Tables of means, and comparisons of them, need a fit without weights.")
    labels = design.term_variables[design.terms.index(term)]
    within = [i for i, own in enumerate(design.term_variables, 1) if set(own) <= set(labels)]
    within = [design.terms.index(term) + 1] if alone else [0, *within]
    names, cells = [""], np.zeros(len(design.rows), dtype=int)
    for label in labels:  # the first factor varies fastest
        variable = design.variables[label]
        assert variable.codes is not None and variable.levels is not None
        cells += len(names) * variable.codes
        names = [f"{name}:{level}" for level in variable.levels for name in names]
    counts = np.bincount(cells, minlength=len(names))
    totals = np.bincount(cells, Decomposition.of(fit).projection(within), len(names))
    means = totals / np.where(counts, counts, np.nan)
    return pd.DataFrame({"mean": means, "count": counts}, [name[1:] for name in names])


def level_effects(fit: Fit) -> dict[str, pd.Series[float]]:
    """Each term's part of the predictor in each cell, for one unit of its numeric variables.

    An empty cell has NaN. A term with a matrix, such as ``poly(x, 2)``, has its coefficients.
    """
    design, table = fit.design, variables_table(fit.design)
    found = {"(Intercept)": fit.params.iloc[:1]} if design.intercept else {}
    for place, (term, labels) in enumerate(zip(design.terms, design.term_variables, strict=True)):
        own, parts = design.assign == place + 1, [design.variables[label] for label in labels]
        factors = [part for part in parts[::-1] if part.levels]
        found[term] = fit.params[own].fillna(0.0)
        if factors and all(part.levels or len(part.columns) == 1 for part in parts):
            units = table[[part.label for part in parts if not part.levels]].prod(axis=1)
            values = design.matrix[:, own] @ found[term].to_numpy() / units.where(units != 0)
            keys = [np.array(part.levels)[part.codes] for part in factors[::-1]]
            cells = itertools.product(*(part.levels or () for part in factors))
            effects = values.groupby([":".join(key) for key in zip(*keys, strict=True)]).first()
            found[term] = effects.reindex([":".join(cell[::-1]) for cell in cells])
    return found


def honest_differences(cells: pd.DataFrame, variance: float, df: int, alpha: float) -> pd.DataFrame:
    """Tukey and Kramer's limits and p-values for all pairs of `cell_means`."""
    from scipy.stats import studentized_range

    first, second = np.triu_indices(len(cells), 1)
    means, law = cells["mean"].to_numpy(), studentized_range(len(cells), df)
    shares = 1 / cells["count"].where(cells["count"] > 0).to_numpy()
    gaps = means[second] - means[first]
    errors = np.sqrt(variance / 2 * (shares[first] + shares[second]))
    reach, p_values, known = law.isf(alpha) * errors, np.full(len(gaps), np.nan), ~np.isnan(gaps)
    p_values[known] = law.sf(np.abs(gaps / errors)[known])
    columns = {"estimate": gaps, "lower": gaps - reach, "upper": gaps + reach, "p_value": p_values}
    return pd.DataFrame(columns, cells.index[second] + "-" + cells.index[first])
