PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs plots bench accuracy

demo: .venv/.installed
	$(BIN)/jaxbarrier risk examples/book.csv

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.dev
	rm -rf build/pages && mkdir -p build/pages && cp -r README.md docs examples build/pages
	$(BIN)/zensical build --clean --strict
	@echo "Open build/site/index.html"

# Redraws the manual's pictures, from the code that it shows.
plots: .venv/.dev
	mkdir -p build && $(BIN)/pytest tests/test_manual.py --exhaustive --basetemp build/plots
	for picture in docs/*.png; do find build/plots -name $${picture#docs/} -exec cp {} docs \; ; done

accuracy: .venv/.dev
	$(BIN)/pytest -n 2 --dist loadfile --exhaustive
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.accuracy --general
	$(BIN)/python -m benchmarks.schedule_accuracy
	$(BIN)/python -m benchmarks.family_accuracy
	$(BIN)/python -m benchmarks.lookback_accuracy
	$(BIN)/python -m benchmarks.smile_accuracy
	$(BIN)/python -m benchmarks.smile_accuracy --dividends --accuracies standard fine
	$(BIN)/python -m benchmarks.american_accuracy
	$(BIN)/python -m benchmarks.autocall_accuracy
	$(BIN)/python -m benchmarks.vanna_volga_accuracy
	$(BIN)/python -m benchmarks.heston_accuracy

# FinancePy is GPL, and the peers pin their own dependencies, so they get environments of their own.
bench: .venv-bench/.installed .venv-pricelib/.installed .venv-quantark/.installed
	.venv-bench/bin/python -m benchmarks $(PARTS)

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

.venv/.dev: .venv/.installed
	$(BIN)/pip install --quiet --no-compile --editable ".[dev]"
	touch $@

.venv-bench/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/pip install --quiet --editable . mpmath pytest QuantLib scipy
	-.venv-bench/bin/pip install --quiet financepy
	touch $@

# pricelib's pinned Numba needs a Python no later than 3.12.
.venv-pricelib/.installed:
	$(PYTHON) -m venv .venv-pricelib
	.venv-pricelib/bin/pip install --quiet pricelib==1.3.0
	touch $@

.venv-quantark/.installed:
	$(PYTHON) -m venv .venv-quantark
	.venv-quantark/bin/pip install --quiet "quantark[accel]==0.5.5"
	touch $@
