"""A formula's expressions evaluated on the data, and the rows on which all are present."""
