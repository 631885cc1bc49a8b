PYTHON ?= python3
CASES ?= ../shared/cases
BIN := .venv/bin
INSTALLED := .venv/.installed
PIP_INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test lint bench install pin

demo: $(INSTALLED)
	$(BIN)/gridhelm demo $(ARGS)

test: $(INSTALLED)
	$(BIN)/pytest -n auto $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(INSTALLED)
	$(PIP_INSTALL) --editable '.[bench]'
	$(BIN)/python -m benchmarks $(CASES) $(ARGS)

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP_INSTALL) --editable '.[dev]'
	touch $@

# Record the versions that are installed, after upgrading them on purpose.
pin:
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt
