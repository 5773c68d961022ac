"""Data files, as people save them."""

from mixedcaic.reading.files import read_table

__all__ = ["read_table"]
