PYTHON ?= python3
BIN := .venv/bin
PINS := constraints/current.txt

.PHONY: demo test lint clean

demo: .venv/.base
	$(BIN)/ioc-gym demo

test: lint
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf .venv .venv-imitation

.venv/.base: pyproject.toml $(PINS)
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint $(PINS) --editable .
	touch $@

.venv/.dev: .venv/.base
	$(BIN)/python -m pip install --quiet --constraint $(PINS) --editable ".[dev]"
	touch $@
