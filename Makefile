PYTHON ?= python3

.PHONY: demo test test-floors lint docs clean

demo: .venv-demo/installed
	.venv-demo/bin/flexagg demo

# The solvers' matrices are small, so more BLAS threads only fight over the cores.
test: .venv-test/installed
	OPENBLAS_NUM_THREADS=1 .venv-test/bin/python -m pytest -n 2 --dist worksteal

# The oldest releases that setup.cfg allows. They need Python 3.11.
test-floors: .venv-floors/installed
	OPENBLAS_NUM_THREADS=1 .venv-floors/bin/python -m pytest -n 2 --dist worksteal

lint: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports --no-cache

docs: .venv-test/installed
	NO_MKDOCS_2_WARNING=1 .venv-test/bin/mkdocs build --strict

clean:
	rm -rf .venv-demo .venv-floors .venv-test build dist *.egg-info

.venv-test/installed: EXTRAS = [test,docs]
.venv-floors/installed: EXTRAS = [test]
.venv-floors/installed: PINS = --constraint constraints-floors.txt
.venv-floors/installed: constraints-floors.txt
.venv-demo/installed .venv-floors/installed .venv-test/installed: setup.cfg pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check $(PINS) --editable ".$(EXTRAS)"
	touch $@
