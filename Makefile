PYTHON ?= python3
VENV ?= .venv
FLOORS = $(VENV)-floors
# Without a wheel, pythia8mc would compile for half an hour.
INSTALL = $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --prefer-binary

.PHONY: demo test lint floors benchmarks calibration studies soak reference

demo: $(VENV)/.base
	$(VENV)/bin/momdist demo

# The matrices are small, and two workers' BLAS threads would only fight for the cores.
test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(VENV)/bin/python -m pytest --numprocesses=2 --dist=worksteal

lint: $(VENV)/.dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

# Every library at exactly the version after its ">=". TESTS="tests/sources ..." runs only some.
# The test that is left out needs a newer Awkward to write its input.
floors: $(FLOORS)/.installed
	$(FLOORS)/bin/python -m pytest $(or $(TESTS),--numprocesses=2 --dist=worksteal) \
	    --deselect tests/sources/tables/test_parquet.py::test_awkward_s_own_file

benchmarks: $(VENV)/.dev
	$(VENV)/bin/python -m benchmarks

calibration: $(VENV)/.dev
	$(VENV)/bin/python -m benchmarks.calibration

studies: $(VENV)/.base
	$(VENV)/bin/python -m workflows.paper

reference: $(VENV)/.base
	$(VENV)/bin/python -m tests.reference

soak: $(VENV)/.dev
	$(VENV)/bin/python -m tests.cluster.faults 200

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "momdist needs Python 3.11 or newer: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) --editable .
	@touch $@

# uv saves minutes here, but does not read pip's settings, so pip takes over if it fails.
$(VENV)/.dev: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) uv
	$(VENV)/bin/uv pip install --quiet --python $(VENV)/bin/python --only-binary pythia8mc \
	    --editable '.[dev]' || $(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/.base

# pip would search for hours for test tools that fit these versions; uv takes seconds.
$(FLOORS)/.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) uv
	$(VENV)/bin/uv venv --quiet --clear --python $(VENV)/bin/python $(FLOORS)
	sed '/^test =/q' pyproject.toml | grep -o '"[a-z0-9-]\+>=[0-9.]*' \
	    | sed 's/"//; s/>=/==/' > $(FLOORS)/floors.txt
	$(VENV)/bin/uv pip install --quiet --python $(FLOORS)/bin/python --only-binary pythia8mc \
	    --constraints $(FLOORS)/floors.txt --build-constraints $(FLOORS)/floors.txt --editable '.[test]'
	@touch $@
