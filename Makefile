PYTHON ?= python3
BIN := .venv/bin
PINS := constraints/current.txt
OLD_BIN := .venv-imitation/bin
OLD_PINS := constraints/imitation.txt

.PHONY: demo demo-robot test test-current test-imitation lint bench accuracy clean

demo: .venv/.base
	$(BIN)/ioc-gym demo

demo-robot: .venv/.mujoco
	$(BIN)/ioc-gym demo --robot

# The three run side by side, so that no core waits. Many tests start Python, hence the bytecode.
test: .venv/.dev .venv-imitation/.test
	$(BIN)/python -m compileall -q ioc_gym envs
	$(MAKE) --jobs=3 --no-print-directory lint test-current test-imitation

test-%: export OMP_NUM_THREADS := 1

test-current: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal

test-imitation: .venv-imitation/.test
	$(OLD_BIN)/pytest -q -p no:cacheprovider -m 'not long and not once' tests/stacks

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Each step leaves its output in $(OUT), so that a stopped run goes on where it was.
OUT := build/figures/$(shell git rev-parse --short HEAD 2>/dev/null)
DATA = $(IOC_GYM_PUBLIC_DATA)
ROBOTS := $(addsuffix -v5,HalfCheetah Hopper Walker2d Ant Swimmer)
LANDERS := LunarLander-v3 LunarLanderContinuous-v3
seeded = $(foreach seed,0 1 2,$(addsuffix -$(seed),$(1)))
ARMS := $(call seeded,reacher pusher)
GOALS := $(call seeded,puck open_maze u_maze fetch_reach fetch_push fetch_pick)
EVERYDAY := $(call seeded,everyday)
PARTS := lean_votes constant_votes descent_votes agent_votes price
steps = $(patsubst %,$(OUT)/%.txt,$(1))
SWEEP = $(BIN)/ioc-gym benchmark --out $(@:.txt=) --methods cost_learner clone
KEEP = > $@.part && mv $@.part $@ && cat $@

build/%: export PYTHONPATH := tests

bench: $(call steps,peers scaling budget adversarial finite vector_speed)

accuracy: $(call steps,long accuracy mpc swing_up shaping discrete mujoco_robots aims shifts \
	$(EVERYDAY) everyday_wide $(PARTS) exam inference walkers game \
	$(ROBOTS) $(LANDERS) BipedalWalker-v3 dm_control $(ARMS) $(GOALS))

$(OUT): .venv/.dev .venv-imitation/.test
	mkdir -p $@

$(OUT)/%.txt: | $(OUT)
	$(BIN)/python bench/$*.py $(KEEP)

$(OUT)/adversarial.txt: | $(OUT)
	$(OLD_BIN)/python bench/adversarial.py $(KEEP)

$(OUT)/finite.txt: | $(OUT)
	($(OLD_BIN)/python bench/finite.py cliffs && $(BIN)/python bench/finite.py sizes) $(KEEP)

$(OUT)/long.txt: | $(OUT)
	($(BIN)/pytest -q -m long && $(OLD_BIN)/pytest -q -m 'long or once' tests/stacks) $(KEEP)

$(call steps,$(EVERYDAY)): $(OUT)/everyday-%.txt: | $(OUT)
	$(BIN)/python bench/everyday.py . seed=$* $(KEEP)

$(call steps,$(PARTS)): $(OUT)/%.txt: | $(OUT)/everyday-1.txt
	$(BIN)/python bench/everyday.py '[12]$$' seed=1 $*=0 $(KEEP)

$(OUT)/exam.txt: | $(OUT)
	($(BIN)/python bench/exam.py '.-1$$' && $(BIN)/python bench/exam.py '_|-v' 0 auto) $(KEEP)

$(OUT)/game.txt: | $(OUT)
	$(BIN)/python bench/game.py '_|-v' $(KEEP)

$(OUT)/aims.txt: | $(OUT)
	$(SWEEP) retrained --aims $(KEEP)

$(OUT)/shifts.txt: | $(OUT)
	$(SWEEP) --episodes 1 --envs HalfCheetah-v5 \
		--demonstrations $(DATA)/mujoco/sac_HalfCheetah-v5.npz $(KEEP)

$(call steps,$(ROBOTS)): $(OUT)/%.txt: | $(OUT)
	$(SWEEP) retrained --shifts none --episodes 1 --envs $* \
		--demonstrations $(DATA)/mujoco/*_$*.npz $(KEEP)

$(call steps,$(LANDERS)): $(OUT)/%.txt: | $(OUT)
	$(SWEEP) retrained --shifts wind --envs $* --demonstrations $(DATA)/gym_zoo/*_$*.npz $(KEEP)

$(OUT)/BipedalWalker-v3.txt: $(OUT)/%.txt: | $(OUT)
	$(SWEEP) --shifts none --envs $* --demonstrations $(DATA)/gym_zoo/*_$*.npz $(KEEP)

$(OUT)/dm_control.txt: build/dm_cartpole.npz build/dm_cheetah.npz | $(OUT)
	$(SWEEP) --shifts none --envs $(addprefix dm_control/,cartpole-swingup-v0 cheetah-run-v0) \
		--demonstrations $^ $(KEEP)

build/dm_%.npz: | $(OUT)
	$(BIN)/python bench/experts.py dm_$*

$(call steps,$(ARMS)): $(OUT)/%.txt: | $(OUT)
	$(BIN)/python bench/arms.py $(subst -, ,$*) $(KEEP)

# The mazes and Fetch need gymnasium-robotics and MuJoCo 3.
$(call steps,$(GOALS)): $(OUT)/%.txt: | $(OUT) .venv-robotics/.goals
	.venv-robotics/bin/python bench/goals.py $(subst -, ,$*) $(KEEP)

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
