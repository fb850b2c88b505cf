PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench generated

demo: .venv/has-report
	$(BIN)/duckevents demo

test: .venv/has-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/has-bench
	$(BIN)/python -m benchmarks

generated: .venv/has-test
	$(BIN)/python -m duckevents.catalogue.reference > docs/reference.md
	$(BIN)/python -m tests.contract.interface

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Installs the package with one extra, and again whenever the dependencies change.
.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
