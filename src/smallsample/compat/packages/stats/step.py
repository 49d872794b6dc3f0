"""``stats::step``, whose search ``MASS::stepAIC`` shares."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from smallsample.compat import generics, printing
from smallsample.compat.arguments import match_arg, unsupported
from smallsample.compat.fits import Model
from smallsample.compat.packages.stats.glm_results import Glm
from smallsample.compat.packages.stats.layouts import written_formula
from smallsample.compat.packages.stats.lms import Lm
from smallsample.compat.results import Table
from smallsample.compat.signatures import Rule, r_function
from smallsample.core.checks import check_count
from smallsample.errors import DataError, InputError
from smallsample.inference import scope as scopes
from smallsample.inference.scope import Term, among, label

RULES: dict[str, Rule] = {"keep": "the result's anova field has the path"}
_PATH = ["Step", "Df", "Deviance", "Resid. Df", "Resid. Dev", "AIC"]


def _read_terms(model: Model, given: Any) -> list[Term]:
    if isinstance(given, Model):
        given = generics.formula(given)
    return scopes.Model(model.native, model.data).read(given)


def _read_scope(model: Model, scope: Any) -> tuple[list[Term], list[Term]]:
    """The terms that must stay, and those that may enter."""
    if scope is None:
        return [], list(model.native.design.term_variables)
    ends = scope if isinstance(scope, Mapping) else {"upper": scope}
    if not set(ends) <= {"lower", "upper"}:
        raise InputError("scope must be a formula, a fit, or a dict with 'lower' and 'upper'.")
    lower, upper = (_read_terms(model, ends.get(end, "~ 1")) for end in ("lower", "upper"))
    own = model.native.design.term_variables
    if outside := [label(term) for term in lower if not among(term, own)]:
        raise InputError(f"The lower scope has terms that the model lacks: {', '.join(outside)}.")
    return lower, upper


def changed(model: Model, change: str) -> Model:
    """The fit after a change such as ``"- x"``, which must keep its rows."""
    other: Model = generics.update(model, f". ~ . {change}")
    if other.native.nobs != model.native.nobs:
        raise DataError("The number of rows in use has changed: remove missing values first.")
    return other


def _deviance(model: Model) -> float:
    usual = isinstance(model, Lm | Glm)
    return float(generics.deviance(model) if usual else -2 * generics.logLik(model))


@dataclass(frozen=True)
class Search:
    """A search by AIC.

    With ``refits`` each candidate is a whole new fit, and not a row of ``drop1`` or ``add1``.
    ``headed`` gives the path in MASS's layout.
    """

    scale: float
    k: float
    trace: Any
    test: str
    refits: bool = False
    headed: bool = False

    def run(self, model: Model, scope: Any, direction: Any, steps: int) -> Model:
        """Make the best change until none lowers the criterion."""
        if not (isinstance(model, Lm | Glm) or self.refits):
            raise unsupported(
                "A search by AIC for this kind of fit",
                "it takes lm and glm fits, and stepAIC also takes clogit",
            )
        usual = "backward" if scope is None else "both"
        way = match_arg("direction", direction or usual, ("both", "backward", "forward"))
        lower, upper = _read_scope(model, scope)
        path: list[tuple[str, Model]] = [("", model)]
        if not math.isfinite(self._criterion(model)):
            raise InputError("AIC is not defined for this model, so the search cannot proceed.")
        self._announce("Start", model)
        for _ in range(check_count("steps", steps)):
            own = list(model.native.design.term_variables)
            leaving = [term for term in scopes.outermost(own, own) if not among(term, lower)]
            entering = scopes.innermost([term for term in upper if not among(term, own)])
            change = self._best(model, leaving * (way != "forward"), entering * (way != "backward"))
            if change is None:
                break
            other = changed(model, change)
            self._announce("\nStep", other)
            if self._criterion(other) >= self._criterion(model) + 1e-7:
                break
            model = other
            path.append((change, model))
        return model.with_fields({"anova": self._path_table(path)})

    def _criterion(self, model: Model) -> float:
        return float(generics.extractAIC(model, self.scale, k=self.k)[1])

    def _announce(self, stage: str, model: Model) -> None:
        if self.trace:
            value = printing.format_number(printing.rounded(self._criterion(model), 2))
            print(f"{stage}:  AIC={value}\n{written_formula(model)}\n")

    def _table(self, model: Model, sign: str, terms: Sequence[Term]) -> pd.DataFrame:
        labels = [label(term) for term in terms]
        changes = ["<none>", *(f"{sign} {name}" for name in labels)]
        if not self.refits:
            single: Callable[..., pd.DataFrame] = generics.add1 if sign == "+" else generics.drop1
            return pd.DataFrame(
                single(model, labels, scale=self.scale, k=self.k, test=self.test)
            ).set_axis(changes)
        fits = [model, *(changed(model, change) for change in changes[1:])]
        df = [
            math.nan,
            *(abs(generics.df_residual(fit) - generics.df_residual(model)) for fit in fits[1:]),
        ]
        return pd.DataFrame({"Df": df, "AIC": [*map(self._criterion, fits)]}, changes)

    def _best(self, model: Model, leaving: list[Term], entering: list[Term]) -> str | None:
        tables = [self._table(model, "-", leaving)] if leaving else []
        if tables and len(idle := tables[0].index[tables[0]["Df"] == 0]):
            return str(idle[-1])
        tables += [self._table(model, "+", entering).iloc[len(tables) :]] if entering else []
        if not tables:
            return None
        table = pd.concat(tables)
        table = table[table["Df"] != 0].sort_values(
            "AIC" if "AIC" in table else "Cp", kind="stable"
        )
        if self.trace:
            print(printing.anova_text(table))
        return None if table.index[0] == "<none>" else str(table.index[0])

    def _path_table(self, path: Sequence[tuple[str, Model]]) -> pd.DataFrame:
        rows = [
            (change, generics.df_residual(fit), _deviance(fit), self._criterion(fit))
            for change, fit in path
        ]
        table = pd.DataFrame(rows, range(1, len(rows) + 1), [_PATH[0], *_PATH[3:]])
        table["Df"], table["Deviance"] = table["Resid. Df"].diff(), table["Resid. Dev"].diff().abs()
        table["Df"] = table["Df"].abs() if self.headed else table["Df"]
        table = table[_PATH].rename(columns={"AIC": "Cp"} if self.scale else {})
        first, last = written_formula(path[0][1]), written_formula(path[-1][1])
        heading = "Stepwise Model Path \nAnalysis of Deviance Table\n\n"
        heading += f"Initial Model:\n{first}\n\nFinal Model:\n{last}\n\n"
        return Table.of(table, None, heading if self.headed else "")


@r_function(RULES, usage="object, scope, scale, direction, trace, keep, steps, k, *, test")
def step(
    object: Model,
    scope: Any = None,
    scale: float = 0,
    direction: str | None = None,
    trace: Any = 1,
    steps: int = 1000,
    k: float = 2,
    test: str = "none",
) -> Model:
    """Choose the terms of an ``lm`` or ``glm`` by AIC. The result's ``anova`` has the path.

    ``scope`` is a formula, or ``{"lower": ..., "upper": ...}``. Without one the search is backward.
    """
    return Search(scale, k, trace, test).run(object, scope, direction, steps)
