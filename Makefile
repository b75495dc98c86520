PYTHON ?= python3

.PHONY: demo test lint bench figures

demo: .venv-demo/installed
	.venv-demo/bin/ecopde sweep configs/paradox.toml -o outputs/demo --force
	.venv-demo/bin/ecopde animate outputs/demo/L=600.h5 --start 3400 -o outputs/demo/L=600.gif --force

test: .venv/installed
	.venv/bin/pytest -q -n auto

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache

bench: .venv-bench/installed
	.venv-bench/bin/python benchmarks/run.py $(ONLY)

figures: .venv/installed
	.venv/bin/python docs/draw_figures.py

.venv/installed: EXTRAS = [dev]
.venv-bench/installed: EXTRAS = [bench]
%/installed: pyproject.toml
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet --editable ".$(EXTRAS)"
	touch $@
