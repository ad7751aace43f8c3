# Each target makes the virtual environment that it needs. Only Python 3.11+ and make are assumed.
PYTHON ?= python3
USER_ENV := .venv-demo
DEV_ENV := .venv-dev
LOWEST_ENV := .venv-lowest
BIN := $(DEV_ENV)/bin

.PHONY: demo test test-slow test-lowest lint docs notebooks benchmarks studies clean

demo: $(USER_ENV)/installed
	$(USER_ENV)/bin/gridfreq demo --out gridfreq-demo --overwrite

test: $(DEV_ENV)/installed
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-slow: $(DEV_ENV)/installed
	$(BIN)/pytest -m slow

test-lowest: $(LOWEST_ENV)/installed
	$(LOWEST_ENV)/bin/pytest -n 2 --dist worksteal -m "not slow"

lint: $(DEV_ENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The examples download their data, unless a folder beside the repository has them.
docs: export GRIDFREQ_DATA ?= $(abspath $(wildcard ../shared/data))

PAGES ?= *
docs: $(DEV_ENV)/installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --define 'run_pages=$(PAGES)' docs site

notebooks: $(DEV_ENV)/installed
	$(BIN)/python tools/run_notebooks.py ../shared/data ../shared/reference/bilan

# Each script runs even if an earlier one misses a target.
run_all = status=0; for name in $(1); do $(BIN)/python benchmarks/$$name.py || status=1; done; exit $$status

benchmarks: $(DEV_ENV)/installed
	$(call run_all,speed command trend joint bilan tracking scale capabilities)

studies: $(DEV_ENV)/installed
	$(call run_all,backtest interval_coverage rejection_rates real_data thesis_experiments)

$(USER_ENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(USER_ENV)
	$(USER_ENV)/bin/pip install --quiet --editable .
	touch $@

$(DEV_ENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(DEV_ENV)
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

# Use the lowest Python: the lowest versions may have no wheels for a newer one.
$(LOWEST_ENV)/installed: pyproject.toml tools/lowest_versions.py
	$(PYTHON) -m venv --clear $(LOWEST_ENV)
	$(LOWEST_ENV)/bin/python tools/lowest_versions.py > $(LOWEST_ENV)/constraints.txt
	$(LOWEST_ENV)/bin/pip install --quiet --constraint $(LOWEST_ENV)/constraints.txt --editable ".[test]"
	touch $@

clean:
	rm -rf $(USER_ENV) $(DEV_ENV) $(LOWEST_ENV) gridfreq-demo site
