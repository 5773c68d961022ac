"""The Gaussian family. A `problem` minimises its `criterion`; the rest describe the optimum."""
