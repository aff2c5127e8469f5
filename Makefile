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

# Each step leaves its output in $(OUT), so that a stopped run goes on where it was.
OUT := build/figures/$(shell git rev-parse --short HEAD 2>/dev/null)
SEEDS := 0 1 2
GOALS := puck open_maze u_maze fetch_reach fetch_push fetch_pick
DATA = $(IOC_GYM_PUBLIC_DATA)
ROBOTS := HalfCheetah Hopper Walker2d Ant Swimmer
SWEEP = $(BIN)/ioc-gym benchmark --out $(@:.txt=) --methods cost_learner clone
KEEP = > $@.part && mv $@.part $@ && cat $@

bench accuracy: export PYTHONPATH := tests
bench: $(addprefix $(OUT)/,peers.txt scaling.txt budget.txt adversarial.txt finite.txt)

accuracy: $(addprefix $(OUT)/,long.txt accuracy.txt mpc.txt swing_up.txt shaping.txt discrete.txt \
	mujoco_robots.txt aims.txt robots.txt shifts.txt landers.txt arms.txt $(GOALS:=.txt))

$(OUT): .venv/.dev .venv-imitation/.test
	mkdir -p $@

$(OUT)/%.txt: | $(OUT)
	$(BIN)/python bench/$*.py $(KEEP)

$(OUT)/adversarial.txt: | $(OUT)
	$(OLD_BIN)/python bench/adversarial.py $(KEEP)

$(OUT)/finite.txt: | $(OUT)
	$(OLD_BIN)/python bench/finite.py cliffs sizes $(KEEP)

$(OUT)/long.txt: | $(OUT)
	$(OLD_BIN)/pytest -q -m long tests/stacks $(KEEP)

$(OUT)/aims.txt: | $(OUT)
	$(SWEEP) retrained --aims $(KEEP)

$(OUT)/robots.txt: | $(OUT)
	$(SWEEP) retrained --shifts none --episodes 1 --envs $(ROBOTS:=-v5) \
		--demonstrations $(ROBOTS:%=$(DATA)/mujoco/*_%-v5.npz) $(KEEP)

$(OUT)/shifts.txt: | $(OUT)
	$(SWEEP) --episodes 1 --envs HalfCheetah-v5 \
		--demonstrations $(DATA)/mujoco/sac_HalfCheetah-v5.npz $(KEEP)

$(OUT)/landers.txt: | $(OUT)
	$(SWEEP) retrained --shifts wind --envs LunarLander-v3 LunarLanderContinuous-v3 --demonstrations \
		$(addprefix $(DATA)/gym_zoo/ppo_LunarLander,-v3.npz Continuous-v3.npz) $(KEEP)

$(OUT)/arms.txt: | $(OUT)
	for seed in $(SEEDS); do for arm in reacher pusher; do \
		$(BIN)/python bench/arms.py $$arm $$seed || exit; done; done $(KEEP)

# The mazes and Fetch need gymnasium-robotics and MuJoCo 3.
$(GOALS:%=$(OUT)/%.txt): $(OUT)/%.txt: | $(OUT) .venv-robotics/.goals
	for seed in $(SEEDS); do \
		.venv-robotics/bin/python bench/goals.py $* $$seed || exit; done $(KEEP)

clean:
	rm -rf .venv .venv-imitation .venv-robotics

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

.venv-robotics/.goals: pyproject.toml
	$(PYTHON) -m venv .venv-robotics
	grep -v ^mujoco $(PINS) > .venv-robotics/pins.txt
	.venv-robotics/bin/python -m pip install --quiet --constraint .venv-robotics/pins.txt \
		--editable ".[mujoco]" mujoco==3.3.0 gymnasium-robotics==1.4.2
	touch $@
