"""The bundled data sets: `load` one, list their `names`, or `describe` one with its source."""

from smallsample.data.bundled import Description, describe, load, names

__all__ = ["Description", "describe", "load", "names"]
