PYTHON ?= python3
BIN := .venv/bin
R_PACKAGES := r-base-core r-cran-caic4 r-cran-gamm4 r-cran-glmmtmb r-cran-hsaur3 r-cran-jsonlite \
	r-cran-lme4 r-cran-mass r-cran-mlmrev r-cran-nlme r-cran-car r-cran-emmeans r-cran-lmertest \
	r-cran-pbkrtest r-cran-performance

.PHONY: demo test lint bench bench-quick bench-docs accuracy fixtures data dist installs \
	cholmod r bytecode

# Fit the paper's models and print their conditional AICs.
demo: cholmod
	$(BIN)/python examples/demo.py

test: lint cholmod
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Time mixedcaic beside R and the Python peers: every case, or some with CASES="Chem97 pupils".
bench: cholmod r .venv-peers/installed bytecode
	$(BIN)/python -m benchmarks $(CASES)

bench-quick: cholmod r .venv-peers/installed bytecode
	$(BIN)/python -m benchmarks --quick --results build/benchmarks-quick.json

# pip compiles an installed package's bytecode. Do the same, so that start-up is timed fairly.
bytecode: .venv/installed
	$(BIN)/python -m compileall -q lmm glmm caic stepwise mixedcaic

# Write the results of `make bench` into docs/performance.md.
bench-docs: .venv/installed-dev
	$(BIN)/python -m benchmarks.publish

# The peers have their own environment, because one of them is also named glmm.
.venv-peers/installed: benchmarks/peers.txt | $(BIN)/pip
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@

# Compare with lme4, with refits and with many starts on random problems, and with a known truth.
accuracy: cholmod r
	$(BIN)/python -m benchmarks.accuracy.against_lme4
	$(BIN)/python -m benchmarks.accuracy.against_refits
	$(BIN)/python -m benchmarks.accuracy.family_simulation
	$(BIN)/python -m benchmarks.accuracy.iterative
	$(BIN)/python -m benchmarks.accuracy.local_df
	$(BIN)/python -m benchmarks.accuracy.null_effects
	$(BIN)/python -m benchmarks.accuracy.residual_simulation
	$(BIN)/python -m benchmarks.accuracy.rival_optima
	$(BIN)/python -m benchmarks.accuracy.simulation

# Record R's answers in tests/fixtures again. The number of threads would change their rounding.
fixtures: export OPENBLAS_NUM_THREADS = 1
fixtures: r
	set -e; for script in benchmarks/fixtures/record_*.R; do Rscript $$script; done

# Export data/ from R's packages again.
data: r
	Rscript benchmarks/export_data.R

# Build the sdist and the wheel in dist/.
dist: .venv/installed-dev
	$(BIN)/python -m build

# Install the last commit in new environments and use it: every case, or some with CASES="lowest".
installs: .venv/installed-dev cholmod
	$(BIN)/python scripts/check_installs.py $(CASES)

# Checked on every run, so that headers installed later are picked up.
cholmod: .venv/installed
	@sh scripts/install_cholmod.sh $(BIN)/python

r:
	@sh scripts/install_debian_packages.sh $(R_PACKAGES) || command -v Rscript

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "mixedcaic needs Python 3.11 or newer. Name one with PYTHON=python3.11."; exit 1; }
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || sh scripts/install_debian_packages.sh python3-venv
	$(PYTHON) -m venv .venv
