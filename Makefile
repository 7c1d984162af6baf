PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := .venv-lowest
# Each worker of the tests has one core, on which further threads would only wait for each other.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo test test-lowest test-slow lint examples docs benchmark wheel

demo: $(VENV)/installed
	$(BIN)/bayesmort demo

test: $(VENV)/installed-test
	$(ONE_THREAD) $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile $(PYTEST_ARGS)

# The same tests in an environment of their own, with every dependency at its lower bound.
test-lowest: $(LOWEST)/installed
	$(ONE_THREAD) $(LOWEST)/bin/pytest -n auto --maxprocesses 4 --dist loadfile $(PYTEST_ARGS)

# Simulation studies, and the tests that start other samplers, processes or a type checker.
test-slow: $(VENV)/installed-test
	$(ONE_THREAD) $(BIN)/pytest -n auto --maxprocesses 4 -m slow $(PYTEST_ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Runs the notebooks, the analysis files, and the code in the README and the manual.
examples: $(VENV)/installed-dev
	$(ONE_THREAD) $(BIN)/pytest -n auto --maxprocesses 4 -m examples

docs: $(VENV)/installed-docs
	$(BIN)/mkdocs build --strict

benchmark: $(VENV)/installed
	$(BIN)/python benchmarks/speed
	$(BIN)/python benchmarks/speed/hierarchies.py

wheel: $(VENV)/installed-dev
	$(BIN)/python -m build --wheel

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bayesmort needs Python 3.11 or later: run make PYTHON=/path/to/python")'
	$(PYTHON) -m venv $(VENV)

# Those releases have wheels for Python 3.11 and 3.12.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -nE 's/^(dask = .| +)"([a-z0-9-]+)[^">]*>=([0-9.]+).*/\2==\3/p' pyproject.toml > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/bounds.txt --editable '.[test]'
	@touch $@

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@ $(VENV)/installed
