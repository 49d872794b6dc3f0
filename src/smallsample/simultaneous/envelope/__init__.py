"""Bands that are the envelope of a curve over a confidence region for its parameters."""

from smallsample.simultaneous.envelope.limits import METHODS, EnvelopeLimits, envelope_limits
from smallsample.simultaneous.envelope.sampling import SAMPLERS

__all__ = ["METHODS", "SAMPLERS", "EnvelopeLimits", "envelope_limits"]
