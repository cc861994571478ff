# Every target sets up .venv first. ARGS goes to the command: make run ARGS="--seed 7"
PYTHON ?= python3
ARGS ?=

BIN := .venv/bin
STAMP := .venv/.installed
ONE_THREAD := OPENBLAS_NUM_THREADS=1

.PHONY: run test test-slow lint test-docker test-install bench

run: $(STAMP)
	$(BIN)/orbswarm run $(ARGS)

test: $(STAMP)
	$(ONE_THREAD) $(BIN)/pytest -n auto --dist loadgroup $(ARGS)

test-slow: $(STAMP)
	$(ONE_THREAD) $(BIN)/pytest -n auto --dist loadgroup -m slow $(ARGS)

lint: $(STAMP)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-docker: $(STAMP)
	$(BIN)/pytest -m docker $(ARGS)

test-install: $(STAMP)
	$(BIN)/pytest -m install $(ARGS)

bench: $(STAMP)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[bench]'
	$(ONE_THREAD) $(BIN)/python benchmarks/speed/bench.py $(ARGS)

$(STAMP): pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
	    echo "Orbswarm needs Python 3.11 or newer, which $(PYTHON) is not." \
	        "Name one, as in: make run PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv .venv
