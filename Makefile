# Every target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q --numprocesses=auto --maxprocesses=4

.PHONY: demo test test-slow lint docs bench

demo: $(VENV)/.has-plot
	$(BIN)/python examples/demo.py
	$(BIN)/python examples/therapy.py
	$(BIN)/python examples/rossi.py
	$(BIN)/python examples/series.py
	$(BIN)/python examples/river.py
	$(BIN)/python examples/network.py
	$(BIN)/python examples/five_curves.py

test: $(VENV)/.has-test
	$(PYTEST) --dist=loadgroup -m "not optimized and not slow" --quick-compile
	$(PYTEST) --dist=loadgroup -m "optimized and not slow"

# These share little of what they compile, so an idle worker may take any of them.
test-slow: $(VENV)/.has-test
	$(PYTEST) --dist=worksteal -m "not optimized and slow" --quick-compile
	$(PYTEST) --dist=worksteal -m "optimized and slow"

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	@echo "Installing jgamma[$*] in $(VENV), which takes a minute or two"
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
