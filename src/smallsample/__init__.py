"""Regression inference for small, sparse or separated samples, with R's answers.

Names load on first use, so that importing the package costs next to nothing.
"""

import importlib
import sys
import types
from typing import Any

from smallsample._version import __version__ as __version__

_MODULES = ("compat", "datasets", "errors", "r")
_EXPORTS = {
    "core.storage": ("from_json",),
    "data": ("read_table",),
    "errors": (
        "AccuracyWarning",
        "ConvergenceError",
        "ConvergenceWarning",
        "DataError",
        "FormulaError",
        "InputError",
        "LimitError",
        "MissingDependencyError",
        "RError",
        "RUnavailableError",
        "RWarning",
        "SeparationError",
        "SeparationWarning",
        "SmallSampleError",
        "SmallSampleWarning",
    ),
    "numerics.chi": ("chi_expectation",),
    "formula": ("model_matrix",),
    "models.fit": ("Fit",),
    "models.glm": ("GLMFit", "glm"),
    "models.firth": ("FirthFit", "firth"),
    "models.extensions": (
        "add1",
        "anova",
        "backward",
        "clip_confint",
        "clip_profile",
        "drop1",
        "flac",
        "flic",
        "forward",
        "predict_interval",
        "predict_terms",
        "profile",
        "pvr_confint",
    ),
    "models.generalised": ("joint_test",),
    "models.separation": ("detect_separation",),
    "models.clustered": ("compare_clustered", "gee", "glmm", "qem", "sample_qem"),
    "models.nonlinear": ("nls",),
    "exact": ("exact_clustered", "exact_logit"),
    "simultaneous": ("band", "compare_methods", "pairwise", "simultaneous", "versus_control"),
    "simultaneous.inverse": ("effective_dose",),
    "prior": ("bioassay", "ciuupi", "ciuupi_design", "ciuupi_family"),
    "simulation": ("local_coverage", "simulate_coverage"),
    "r": ("check_figures", "crosscheck"),
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = sorted([*_HOME, *_MODULES])


class _Package(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name in _HOME:
            value = getattr(importlib.import_module(f"{__name__}.{_HOME[name]}"), name)
            setattr(self, name, value)
            return value
        if name in _MODULES:
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the `simultaneous` folder must not hide the function of the same name.
        if not (name in _HOME and isinstance(value, types.ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*__all__, "__version__"]


sys.modules[__name__].__class__ = _Package
