PYTHON ?= python3
# Two of our dependencies, numcodecs and h5py, have no wheels for any later one.
NEWEST_PYTHON ?= python3.14
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
SOURCE := pdifmp flows storage sweeps pdifmp_tasks

.PHONY: demo test-quick test test-slow chaos soak audit lint check-install test-newest release-check
.PHONY: bench bench-scale constraints

demo: $(VENV)/.base
	$(BIN)/pdifmp run demo
	$(BIN)/pdifmp report demo.zarr

test-quick: $(VENV)/.dev
	QUICK_TESTS=1 $(BIN)/pytest -n 2 --dist worksteal -m "not slow and not services"

# Where Python may not write bytecode, each of hundreds of processes would compile our source.
test: $(VENV)/.dev
	$(BIN)/python -m compileall -q $(SOURCE)
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

test-slow: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile -m slow -k "not kill_9 and not every_write and not soak"

chaos: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal -m slow -k "kill_9 or every_write" -rP --show-capture=stdout

soak: $(VENV)/.dev
	$(BIN)/pytest -m slow tests/soak/test_soak.py -s

audit: $(VENV)/.dev
	$(BIN)/python -m tests.audit $(if $(SEED),--seed $(SEED)) $(if $(MINUTES),--minutes $(MINUTES))

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-install: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" bash .ci/check-install wheel sdist git upgrade

test-newest:
	$(MAKE) test PYTHON=$(NEWEST_PYTHON) VENV=.venv-newest

release-check:
	.ci/release-check $(PARTS)

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.kernels
	$(BIN)/python -m benchmarks.pipeline
	$(BIN)/python -m benchmarks.start_up
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.styles
	$(BIN)/python -m benchmarks.quoted
	$(BIN)/python -m benchmarks.precision
	$(BIN)/python -m benchmarks.run_times
	$(BIN)/python -m benchmarks.implied
	$(BIN)/python -m benchmarks.assembly

bench-scale: $(VENV)/.base
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.crowd
	$(BIN)/python -m benchmarks.chain
	$(BIN)/python -m benchmarks.history
	$(BIN)/python -m benchmarks.idle

constraints: $(VENV)/.dev
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet -o constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"pdifmp needs Python 3.11 or later; try: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "installing into $(VENV), which takes a minute or two"
	$(INSTALL) -e .
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "installing into $(VENV), which takes a few minutes"
	$(INSTALL) -e '.[dev]'
	@touch $@ $(VENV)/.base

# longstaff-schwartz asks for all of Jupyter, and runs on NumPy and SciPy alone.
$(VENV)/.bench: $(VENV)/.base
	$(INSTALL) -e '.[bench]'
	$(INSTALL) --no-deps longstaff-schwartz==0.2.0
	@touch $@
