PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
OLD_DUCKDB := $(VENV)/old-duckdb

.PHONY: demo install test lint docs wheel lowest bench

demo: $(INSTALLED)
	@$(BIN)/tailrace demo

install: $(INSTALLED)

test: $(INSTALLED) $(OLD_DUCKDB)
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

# Tries the main commands with the lowest versions that pyproject.toml allows.
lowest: $(INSTALLED)
	$(BIN)/python tools/check_lowest.py

# `make bench ONLY=ingest` runs one.
bench: $(INSTALLED)
	@$(PYTHON) tools/install.py $(VENV) bench
	$(BIN)/python -m benchmarks $(ONLY)

# The oldest client that must open warehouse.duckdb, for tests/warehouse/test_old_client.py.
$(OLD_DUCKDB): | $(INSTALLED)
	$(BIN)/uv pip install --quiet --python $(BIN)/python --target $@ --only-binary :all: \
		--resolution lowest-direct "duckdb>=1.4,<1.5" || { rm -rf $@; exit 1; }

$(INSTALLED): pyproject.toml constraints.txt
	@echo "Installing into $(VENV); the first time takes a few minutes."
	@$(PYTHON) tools/install.py $(VENV)
	@touch $@
