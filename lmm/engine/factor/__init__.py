"""The sparse Cholesky factor of K + I, on either back end."""
