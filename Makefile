PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Every version that is installed here is locked, so that no release can break a clone.
LOCK := .ci/versions.txt
INSTALL := PIP_CONSTRAINT=$(LOCK) PIP_BUILD_CONSTRAINT=$(LOCK) $(BIN)/pip install --quiet --editable

# Many tests start Python, and without cached bytecode each start would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint bench lock

demo: $(VENV)/installed
	$(BIN)/pixmill demo

test: $(VENV)/installed-dev
	$(BIN)/pytest -n auto --dist worksteal

test-slow: $(VENV)/installed-dev
	$(BIN)/pytest -n auto --dist worksteal -m slow

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Others: make bench BENCH=pipelines, or BENCH="race --more --threads 2"
BENCH ?= race
bench: $(VENV)/installed-bench
	PYTHONPATH=tests $(BIN)/python -m benchmarks.$(BENCH)

lock:
	PYTHON=$(PYTHON) .ci/lock

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml $(LOCK) | $(BIN)/pip
	$(INSTALL) .
	touch $@

$(VENV)/installed-%: pyproject.toml $(LOCK) | $(BIN)/pip
	$(INSTALL) '.[$*]'
	touch $@
