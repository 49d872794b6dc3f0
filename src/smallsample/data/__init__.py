"""Tables: the user's own, from memory or from files, and the bundled data sets."""

from smallsample.data.frames import as_frame
from smallsample.data.reader import read_table

__all__ = ["as_frame", "read_table"]
