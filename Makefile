PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all lint cell soak bench pin

demo: .venv/.installed
	$(BIN)/station demo $(ARGS)

test: .venv/.installed
	$(BIN)/pytest -m "not slow" $(ARGS)

test-all: .venv/.installed
	$(BIN)/pytest $(ARGS)

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

cell: .venv/.installed
	$(BIN)/python -m tests.cell $(ARGS)

soak: .venv/.installed
	$(BIN)/python -m tests.soak $(ARGS)

bench: .venv/.installed
	$(BIN)/python -m tests.benchmarks $(ARGS)

# Records what is installed as the tested versions.
pin:
	$(BIN)/python -m pip list --format freeze --exclude tightening-station --exclude pip \
		--exclude setuptools > constraints.txt

.venv/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Needs Python 3.11 or newer: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	touch $@
