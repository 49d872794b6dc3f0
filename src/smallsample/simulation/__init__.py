"""Coverage studies: simulate, refit and count."""

from smallsample.simulation.coverage import simulate_coverage
from smallsample.simulation.local import LocalCoverage, local_coverage
from smallsample.simulation.result import CoverageStudy

__all__ = ["CoverageStudy", "LocalCoverage", "local_coverage", "simulate_coverage"]
