"""Models in other packages: scikit-learn and marginaleffects, each imported only when used."""
