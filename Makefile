# Each target sets up what it needs in a virtual environment. It takes Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv

.PHONY: demo test test-slow test-recipes lint benchmarks

demo: $(VENV)/has-package
	$(VENV)/bin/treesampler demo --report demo-report.html

test: $(VENV)/has-dev
	$(VENV)/bin/pytest -q -n 2 --dist loadfile

test-slow: $(VENV)/has-dev
	$(VENV)/bin/pytest -q -n 2 --dist loadfile -m "slow and not recipes"

# SLURM, and several hosts in network namespaces. These need root, and skip without it.
test-recipes: $(VENV)/has-dev
	$(VENV)/bin/pytest -q -rs -m recipes

lint: $(VENV)/has-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

benchmarks: $(VENV)/has-dev
	$(VENV)/bin/pip install --quiet --editable ".[benchmarks]"
	$(VENV)/bin/python -m benchmarks $(ARGS)

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-package: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --editable .
	touch $@

$(VENV)/has-dev: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --editable ".[dev]"
	# Only for the schema that it holds; its own pins would hold Dask back.
	$(VENV)/bin/pip install --quiet --no-deps dask-kubernetes
	touch $@ $(VENV)/has-package
