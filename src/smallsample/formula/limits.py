"""The sizes past which a formula is refused with a ``LimitError``."""

MAX_FORMULA_LENGTH = 50_000
"""Characters in a formula or expression."""

MAX_DEPTH = 50
"""Brackets, calls and operators inside one another. A long sum is not deep."""

MAX_TERMS = 2_000
"""Terms at any stage of expanding ``*``, ``^`` and ``.``."""

MAX_COLUMNS = 2_000
"""Columns of the model matrix."""

MAX_CELLS = 250_000_000
"""Rows times columns of the model matrix or of one basis: 2 GB."""

MAX_SCALE = 1e100
"""The size of a model column's largest value; its reciprocal is the least, other than 0."""

MAX_ARGUMENT_CELLS = 25_000_000
"""Values in all the arguments of one ``c``, ``cbind``, ``pmin`` or the like."""

MAX_DEGREE = 25
"""Degree of ``poly`` and ``bs``, and variables in one ``poly``."""

MAX_ORDERED_LEVELS = 95
"""Levels of a factor with polynomial contrasts, as in R."""

MAX_SEQUENCE = 100_000
"""Values made by ``:``, ``seq`` and ``cut``, and levels made by ``interaction``."""

IDENTIFIER_LEVELS = 100
IDENTIFIER_SHARE = 0.9
"""A factor with more levels than the first, and this many levels a row, is an identifier."""
