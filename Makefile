PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint notebooks bench

demo: $(VENV)/.plain
	$(BIN)/jaxwf solve --example seasonal

# Each of the two processes has a core, so BLAS threads would only get in each other's way.
test: $(VENV)/.checks
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(VENV)/.checks
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Runs the notebooks and stores their output in them.
notebooks: $(VENV)/.checks
	$(BIN)/jupyter execute --inplace notebooks/*.ipynb

bench: $(VENV)/.bench
	$(BIN)/pip install --quiet --no-deps mdpax
	$(BIN)/python bench/run.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.plain: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

# The checks import a small part of what they install, so bytecode is written on first use instead.
unexport PYTHONDONTWRITEBYTECODE
$(VENV)/.checks: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile -e ".[test,lint]"
	touch $@

$(VENV)/.bench: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[bench]"
	touch $@
