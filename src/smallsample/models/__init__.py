"""Regression models and their fitting kernels."""
