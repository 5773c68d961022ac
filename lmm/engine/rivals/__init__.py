"""Finding the lowest of a criterion's minima: where there may be several, and where to look."""
