PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Azure's storage emulator. Later releases need Node.js 22.
AZURITE := azurite@3.35.0
# The tests start many processes, and without bytecode each spends a second on compiling the package.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-services test-versions demo-oldest demo-newest lint bench

demo: $(VENV)/.product
	$(BIN)/seisreg demo demo

# The tests already use both cores, and idle BLAS threads spin. Each process takes one half of the list, so the two need
# different kernels at first and each is compiled once. The one that ends first takes over from the other.
test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal -m "not services"

# These tests wait more than they compute.
test-services: $(VENV)/.dev $(VENV)/.azurite
	PATH="$(abspath $(VENV))/node_modules/.bin:$$PATH" $(BIN)/pytest -n 3 --dist loadfile -m services

test-versions: demo-oldest demo-newest

demo-oldest demo-newest:
	PYTHON=$(PYTHON) .ci/demo $(@:demo-%=%)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev
	$(BIN)/python -m tests.benchmarks.alft

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "seisreg needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@ $(VENV)/.product

# Without npm, the tests of Azure skip.
$(VENV)/.azurite: Makefile | $(BIN)/python
	if command -v npm >/dev/null; then npm install --silent --ignore-scripts --prefix $(VENV) $(AZURITE) && touch $@; fi
