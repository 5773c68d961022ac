"""Bounds on a formula, far above real use, so that a runaway one is refused at once."""

MAX_LENGTH = 50_000
"""Characters of text."""

MAX_DEPTH = 60
"""Parentheses, calls and operators inside one another. A long sum counts once."""

MAX_TERMS = 2_000
"""Terms of the fixed part, or of one bar term, after expansion."""

MAX_PRODUCTS = 50_000
"""Variables in all the products formed during expansion, which bounds its time."""

MAX_BARS = 500
"""Bar terms, a nested one counting once for each of its grouping factors."""

MAX_GROUP_VARIABLES = 20
"""Variables crossed or nested in the grouping factor of one bar term."""

MAX_COLUMNS = 10_000
"""Columns of X or of one bar term; also the length of a range such as `1:5`."""

MAX_CELLS = 2**31
"""Entries of X or of one bar term's columns (16 GiB)."""

MAX_BASIS = 500
"""Columns of a spline basis."""

MAX_DEGREE = 25
"""Degree of a polynomial, a spline, or the contrasts of an ordered factor."""

MAX_SMOOTH_ORDER = 6
"""The `m` of a smooth. Beyond it, rounding error swamps the penalty."""
