PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed

.PHONY: demo install test lint docs wheel bench

demo: $(INSTALLED)
	@$(BIN)/tailrace demo

install: $(INSTALLED)

test: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# Regenerates the reference pages of keys, settings, tables and views.
docs: $(INSTALLED)
	$(BIN)/python tools/reference.py

wheel: $(INSTALLED)
	$(PYTHON) tools/check_wheel.py $(VENV)

# `make bench ONLY=ingest` runs one.
bench: $(INSTALLED)
	@$(PYTHON) tools/install.py $(VENV) bench
	$(BIN)/python -m benchmarks $(ONLY)

$(INSTALLED): pyproject.toml constraints.txt
	@echo "Installing into $(VENV); the first time takes a few minutes."
	@$(PYTHON) tools/install.py $(VENV)
	@touch $@
