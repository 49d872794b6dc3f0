"""Confidence intervals that use uncertain prior information."""

from smallsample.prior.design import CIUUPIDesign, ciuupi_design

__all__ = ["CIUUPIDesign", "ciuupi_design"]
