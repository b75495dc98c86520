PYTHON ?= python3
NEWEST_PYTHON ?= python3.14

.PHONY: demo test test-thorough lint smoke docs bench figures

demo: .venv-demo/installed
	.venv-demo/bin/ecopde sweep configs/paradox.toml -o outputs/demo --force
	.venv-demo/bin/ecopde animate outputs/demo/L=800.h5 --start 3400 -o outputs/demo/L=800.gif --force

# The tests start Python hundreds of times, so it gets the bytecode that an installed package has.
test: MARKED = not thorough
test-thorough: MARKED = thorough
test test-thorough: .venv/installed
	.venv/bin/python -m compileall -q pde solvers
	.venv/bin/pytest -q -n auto --dist worksteal -m "$(MARKED)"

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache

# The package is built and installed, with each dependency at its lowest allowed version, and then on the newest Python.
smoke:
	$(PYTHON) -m venv --clear .venv-lowest
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m pip install --quiet --no-compile --requirement .venv-lowest/lowest.txt .
	.venv-lowest/bin/python tests/project/smoke.py
	$(NEWEST_PYTHON) -m venv --clear .venv-newest
	.venv-newest/bin/python -m pip install --quiet --no-compile .
	.venv-newest/bin/python tests/project/smoke.py

docs: .venv/installed
	.venv/bin/sphinx-build -q --fail-on-warning --fresh-env --conf-dir docs . outputs/site

bench: .venv-bench/installed
	.venv-bench/bin/python -m compileall -q pde solvers
	.venv-bench/bin/python benchmarks/run.py $(ONLY)

figures: .venv/installed
	.venv/bin/python docs/draw_figures.py

.venv/installed: EXTRAS = [dev]
.venv-bench/installed: EXTRAS = [bench]
%/installed: pyproject.toml
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet --editable ".$(EXTRAS)"
	touch $@
