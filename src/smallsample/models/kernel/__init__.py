"""Batched solvers for generalised linear models: arrays in, arrays out."""

from smallsample.models.kernel.batch import BatchFit, fit_batch

__all__ = ["BatchFit", "fit_batch"]
