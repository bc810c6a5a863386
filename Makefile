PYTHON ?= python3
VENV ?= .venv
# Without a wheel, pythia8mc would compile for half an hour.
INSTALL = $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --prefer-binary

.PHONY: demo test lint benchmarks calibration studies soak

demo: $(VENV)/.base
	$(VENV)/bin/momdist demo

test: $(VENV)/.dev
	$(VENV)/bin/python -m pytest --numprocesses=2 --dist=worksteal

lint: $(VENV)/.dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

benchmarks: $(VENV)/.dev
	$(VENV)/bin/python -m benchmarks

calibration: $(VENV)/.dev
	$(VENV)/bin/python -m benchmarks.calibration

studies: $(VENV)/.base
	$(VENV)/bin/python -m workflows.paper

soak: $(VENV)/.dev
	$(VENV)/bin/python -m tests.cluster.faults 50

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "momdist needs Python 3.11 or newer: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/.base
