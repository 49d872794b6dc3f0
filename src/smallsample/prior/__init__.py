"""Confidence intervals that use uncertain prior information."""

from smallsample.prior.assay import Bioassay, bioassay
from smallsample.prior.design import CIUUPIDesign, ciuupi_design
from smallsample.prior.family import CIUUPIFamily, ciuupi_family
from smallsample.prior.interval import CIUUPI, ciuupi

__all__ = [
    "CIUUPI",
    "Bioassay",
    "CIUUPIDesign",
    "CIUUPIFamily",
    "bioassay",
    "ciuupi",
    "ciuupi_design",
    "ciuupi_family",
]
