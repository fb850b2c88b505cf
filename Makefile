PYTHON ?= python3
BIN := .venv/bin

# traffic-anomaly, statsforecast and pycausalimpact need older libraries, so they have an environment of their own.
PEERS := .venv/peers
export DUCKEVENTS_PEER_PYTHON ?= $(PEERS)/bin/python

.PHONY: demo test bounds lint bench wheel generated

demo: .venv/has-report
	$(BIN)/duckevents demo

# Compiling first gives each method to one process. Left to the tests, every process would compile all of them.
test: .venv/has-test
	$(BIN)/duckevents compile
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

# An index past the end of an array passes in silence otherwise. The checks need kernels of their own.
bounds: export NUMBA_BOUNDSCHECK = 1
bounds: export NUMBA_CACHE_DIR = $(CURDIR)/build/checked
bounds: .venv/has-test
	$(BIN)/duckevents compile
	$(BIN)/pytest -n auto --maxprocesses 4 tests/contract/test_inputs.py tests/contract/test_arguments.py

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/has-bench $(filter $(PEERS)/%,$(DUCKEVENTS_PEER_PYTHON))
	$(BIN)/python -m benchmarks

# The kernels join a copy of the source, so that a checkout goes on running code made for its own processor.
wheel: .venv/has-report
	rm -rf build/wheel dist/duckevents-*.whl
	mkdir -p build/wheel
	cp -R pyproject.toml README.md LICENSE duckevents udfs sql fixtures build/wheel
	NUMBA_CACHE_DIR="$$PWD/build/kernels" $(BIN)/python -m duckevents.precompile build/wheel/udfs/duckevents_udfs/_kernels
	$(BIN)/python -m pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir dist ./build/wheel

generated: .venv/has-test
	$(BIN)/python -m duckevents.catalogue.reference > docs/reference.md
	$(BIN)/python -m duckevents.functions
	$(BIN)/python -m tests.contract.interface

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(PEERS)/bin/python: | $(BIN)/python
	$(PYTHON) -m venv $(PEERS)
	$@ -m pip install --quiet --disable-pip-version-check traffic-anomaly statsforecast pycausalimpact 'statsmodels<0.15' || { rm -rf $(PEERS); exit 1; }

# Installs the package with one extra, and again whenever the dependencies change.
.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
