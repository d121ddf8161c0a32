# Every target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q --numprocesses=auto --maxprocesses=4

.PHONY: demo test test-slow test-slow-quickly-compiled test-slow-optimized lint docs bench

# The network's three runs of NUTS keep one core busy for long, so they go beside the models.
demo: $(VENV)/.has-plot
	$(BIN)/python examples/demo.py
	@$(BIN)/python examples/network.py >$(VENV)/network.log 2>&1 & \
	for name in therapy rossi series river five_curves; do \
		$(BIN)/python examples/$$name.py || exit; \
	done; \
	wait $$!; status=$$?; cat $(VENV)/network.log; exit $$status

test: $(VENV)/.has-test
	$(PYTEST) --dist=loadgroup -m "not optimized and not slow" --quick-compile
	$(PYTEST) --dist=loadgroup -m "optimized and not slow"

# These share little of what they compile, so an idle worker may take any of them.
test-slow: test-slow-quickly-compiled test-slow-optimized

test-slow-quickly-compiled: $(VENV)/.has-test
	$(PYTEST) --dist=worksteal -m "not optimized and slow" --quick-compile

test-slow-optimized: $(VENV)/.has-test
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
