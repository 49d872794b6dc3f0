"""The R package arm."""

from smallsample.compat.packages.arm.fits import Bayesglm as Bayesglm
