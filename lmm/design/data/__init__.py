"""The caller's table, as columns of R's types."""
