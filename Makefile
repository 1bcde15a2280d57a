# make demo   install bstag into .venv and run the main job
# make site   build the manual and the API reference into site/
# make test   install the development tools too, and run every check

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install -qq --no-compile --disable-pip-version-check
# Quicker than pip's own pass: on all cores, and without the dependencies' test suites.
BYTE_COMPILE := $(BIN)/python -W ignore -m compileall -qq -j0 -x '/site-packages/.*/tests/' $(VENV)/lib
# A short run compiles the receiver's loops, which are then kept on disk.
COMPILE_LOOPS := $(BIN)/python -c "import sim; sim.run(sim.load_scenario(overrides={'symbols': 20000}))"
SIDE_BY_SIDE := $(MAKE) --no-print-directory --keep-going -j2

.PHONY: demo site test packages style types pytest

demo: $(VENV)/.installed
	$(BIN)/bstag run

site: $(VENV)/.installed-dev
	$(BIN)/mkdocs build --strict

test:
	@$(SIDE_BY_SIDE) packages $(VENV)/.installed-dev
	@$(SIDE_BY_SIDE) pytest style types

packages:
	@sh .ci/packages

style: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports

# It runs beside the tests, and yields to those that keep pace with an emulator.
types: $(VENV)/.installed-dev
	nice $(BIN)/mypy

# Whole files to each worker, so that costly fixtures are made once.
pytest: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing bstag into $(VENV); the first time takes about a minute."
	@$(PIP) --editable .
	@$(BYTE_COMPILE) || true
	@$(COMPILE_LOOPS)
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	@echo "Installing bstag and the development tools into $(VENV)."
	@$(PIP) --editable ".[dev]"
	@$(BYTE_COMPILE) || true
	@touch $@ $(VENV)/.installed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
		echo "bstag needs Python 3.11 or later. Name one: make demo PYTHON=python3.12" >&2; exit 1; }
	@$(PYTHON) -m venv $(VENV) || { \
		echo "Cannot create $(VENV). On Debian: sudo apt install python3-venv" >&2; exit 1; }
