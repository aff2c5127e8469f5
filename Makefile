PYTHON ?= python3
BIN := .venv/bin
PINS := constraints/current.txt
OLD_BIN := .venv-imitation/bin
OLD_PINS := constraints/imitation.txt

.PHONY: demo demo-robot test lint bench accuracy clean

demo: .venv/.base
	$(BIN)/ioc-gym demo

demo-robot: .venv/.mujoco
	$(BIN)/ioc-gym demo --robot

test: lint .venv-imitation/.test
	$(BIN)/pytest -q -n 2 --dist worksteal
	$(OLD_BIN)/pytest -q -n 2 --dist worksteal tests/stacks

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench accuracy: export PYTHONPATH := tests
bench: .venv/.dev .venv-imitation/.test
	$(BIN)/python bench/peers.py
	$(BIN)/python bench/scaling.py
	$(BIN)/python bench/budget.py
	$(OLD_BIN)/python bench/adversarial.py
	$(OLD_BIN)/python bench/finite.py cliffs sizes

accuracy: .venv/.dev .venv-imitation/.test
	$(OLD_BIN)/pytest -q -m long tests/stacks
	$(BIN)/python bench/accuracy.py
	$(BIN)/python bench/mpc.py
	$(BIN)/python bench/swing_up.py
	$(BIN)/python bench/shaping.py
	$(BIN)/python bench/discrete.py
	$(BIN)/python bench/mujoco_robots.py
	$(BIN)/python bench/aims.py ioc-gym-aims

clean:
	rm -rf .venv .venv-imitation

.venv/.base: pyproject.toml $(PINS)
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint $(PINS) --editable .
	touch $@

.venv/.mujoco: .venv/.base
	$(BIN)/python -m pip install --quiet --constraint $(PINS) --editable ".[mujoco]"
	touch $@

.venv/.dev: .venv/.base
	$(BIN)/python -m pip install --quiet --constraint $(PINS) --editable ".[dev]"
	touch $@

.venv-imitation/.test: pyproject.toml $(OLD_PINS)
	$(PYTHON) -m venv .venv-imitation
	$(OLD_BIN)/python -m pip install --quiet --constraint $(OLD_PINS) --editable ".[imitation,mujoco,test]"
	touch $@
