PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Libraries compile to bytecode as they are first used, which is minutes quicker than compiling all at install.
unexport PYTHONDONTWRITEBYTECODE

# uv installs in seconds, but does not read pip's settings, so pip steps in where a mirror or proxy needs them.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python --editable '$(1)' \
	|| $(BIN)/python -m pip install --quiet --no-compile --editable '$(1)'

comma := ,

.PHONY: demo test lint docs

demo: $(VENV)/.base
	PATH="$(abspath $(BIN)):$$PATH" nanoatlas demo --overwrite
	@echo "To run those commands, first: . $(BIN)/activate"

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/mkdocs build
	@echo "The manual is in site/index.html"

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

$(VENV)/.base: pyproject.toml | $(BIN)/uv
	$(call install,.[web])
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/uv
	$(call install,.[test$(comma)lint$(comma)docs])
	touch $@
