# Every target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
WORKERS ?= auto
BIN := $(VENV)/bin
# The workers already fill the cores, and idle BLAS threads would spin on them.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q --numprocesses=$(WORKERS) --maxprocesses=4

.PHONY: demo test test-slow test-marked lint docs bench check-device

# The network's three runs of NUTS keep one core busy for long, so they go beside the models.
demo: $(VENV)/.has-plot
	$(BIN)/python examples/demo.py
	@$(BIN)/python examples/network.py >$(VENV)/network.log 2>&1 & \
	for name in therapy extrapolation rossi series river five_curves; do \
		$(BIN)/python examples/$$name.py || exit; \
	done; \
	wait $$!; status=$$?; cat $(VENV)/network.log; exit $$status

# The tests that have the marks in $(1): those that may be compiled quickly, and then the others.
define run_tests
$(PYTEST) --dist=loadgroup -m "not optimized and ($(1))" --quick-compile
$(PYTEST) --dist=worksteal -m "optimized and ($(1))"
endef

test: $(VENV)/.has-test
	$(call run_tests,not slow)

test-slow: $(VENV)/.has-test
	$(call run_tests,slow)

test-marked: $(VENV)/.has-test
	$(call run_tests,$(MARKS))

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks

# This one installs nothing, so that it needs no network and uses your own JAX. Its Python must have
# jgamma[test]. The workers share the device, so none may claim its memory in advance.
DEVICE_TESTS ?= -m device $(addprefix tests/,numerics special stats test_device.py test_transformations.py)
check-device:
	@status=0; XLA_PYTHON_CLIENT_PREALLOCATE=false OPENBLAS_NUM_THREADS=1 $(PYTHON) -m pytest -q \
		--numprocesses=$(WORKERS) --maxprocesses=8 --dist=worksteal $(DEVICE_TESTS) || status=1; \
	$(PYTHON) -m benchmarks.device $(POWERS) && exit $$status

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	@echo "Installing jgamma[$*] in $(VENV), which takes a minute"
	$(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check --editable '.[$*]'
	@touch $@
