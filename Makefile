# Each target sets up its own environment in $(VENV). Pass options as ARGS="--full".
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PARALLEL := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --dist loadfile

.PHONY: reproduce test test-slow test-large check lint benchmark mutants docs

reproduce: $(VENV)/.has-test
	$(BIN)/python -m reproduce $(ARGS)

test: $(VENV)/.has-test
	HYPOTHESIS_PROFILE=quick $(PARALLEL) -m "not slow" $(ARGS)

test-slow: $(VENV)/.has-test
	$(PARALLEL) -m "slow or hypothesis" $(ARGS)

test-large: $(VENV)/.has-test
	HYPOTHESIS_PROFILE=large $(BIN)/python -m pytest -m hypothesis $(ARGS)

check: $(VENV)/.has-test
	$(BIN)/python -m reproduce --check

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

benchmark: $(VENV)/.has-benchmark
	$(BIN)/python -m reproduce benchmark $(ARGS)

mutants: $(VENV)/.has-mutants
	$(BIN)/python tests/mutation/run.py $(ARGS)

docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Installs the project with one of its extras.
$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
