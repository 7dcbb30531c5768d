PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test validate lint wheel oldest docs pages figures

demo: .venv/installed
	$(BIN)/tauhedge run running-minimum --out demo --overwrite

test: .venv/installed
	$(BIN)/pytest -q -n 2 -m "not validation"

validate: .venv/installed
	$(BIN)/pytest -q -n 2 -m validation

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: .venv/installed
	bash tests/packaging_check.sh

# Every "name>=version" in pyproject.toml is installed at exactly that version.
oldest:
	$(PYTHON) -m venv .venv-oldest
	sed -n 's/.*"\([a-z][a-z0-9-]*\)\(\[.*\]\)\{0,1\}>=\([0-9.]*\)".*/\1==\3/p' pyproject.toml > .venv-oldest/pins.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/pins.txt --editable ".[dev]"
	NUMBA_CACHE_DIR=.venv-oldest/kernels .venv-oldest/bin/pytest -q -n 2

docs: .venv/installed-docs
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --nitpicky --doctree-dir site/.doctrees docs site

pages: .venv/installed
	$(BIN)/python -m docs.tools.pages

figures: .venv/installed
	$(BIN)/python docs/figures/draw.py
	MPLBACKEND=agg $(BIN)/python -m docs.tools.guides
	$(BIN)/jupyter-execute --inplace --NbClientApp.timeout=300 notebooks/*.ipynb

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

# Apart from the rest, so that the first `make demo` does not wait for it.
.venv/installed-docs: .venv/installed
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@
