PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench accuracy

demo: .venv/.installed
	$(BIN)/jaxbarrier risk examples/book.csv

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

accuracy: .venv/.dev
	$(BIN)/pytest -n 2 --dist loadfile --exhaustive
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.accuracy --general
	$(BIN)/python -m benchmarks.schedule_accuracy
	$(BIN)/python -m benchmarks.family_accuracy
	$(BIN)/python -m benchmarks.smile_accuracy

# FinancePy is GPL and pins its own dependencies, so it gets an environment of its own.
bench: .venv-bench/.installed
	.venv-bench/bin/python -m benchmarks $(PARTS)

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: .venv/.installed
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

.venv-bench/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/pip install --quiet --editable . mpmath QuantLib
	-.venv-bench/bin/pip install --quiet financepy
	touch $@
