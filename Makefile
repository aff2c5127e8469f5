PYTHON ?= python3
BIN := .venv/bin
PINS := constraints/current.txt
OLD_BIN := .venv-imitation/bin
OLD_PINS := constraints/imitation.txt

.PHONY: demo demo-robot test test-current test-imitation lint bench accuracy clean

demo: .venv/.base
	$(BIN)/python examples/own_environment.py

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

# Each step leaves its output in $(OUT), so that a stopped run goes on where it was. The folder is
# named after the committed source, which a change to the docs leaves as it is.
SOURCE := $(shell git rev-parse HEAD:ioc_gym HEAD:envs 2>/dev/null | cksum | cut -d' ' -f1)
OUT := build/figures/$(SOURCE)
DATA = $(IOC_GYM_PUBLIC_DATA)
JUDGED_ROBOTS := HalfCheetah-v5
OTHER_ROBOTS := $(addsuffix -v5,Hopper Walker2d Ant Swimmer)
AIMS := $(addprefix cheetah_,backs bows jumps)
seeded = $(foreach seed,0 1 2,$(addsuffix -$(seed),$(1)))
ARMS := $(call seeded,reacher)
GOALS := $(call seeded,u_maze fetch_push)
CASES := $(call seeded,cases)
PARTS := price agent_votes descent_votes
steps = $(patsubst %,$(OUT)/%.txt,$(1))
SWEEP = $(BIN)/ioc-gym benchmark --out $(@:.txt=) --seeds 3 --jobs 1 --methods cost_learner clone
KEEP = > $@.part && mv $@.part $@ && cat $@

build/%: export PYTHONPATH := tests

# These are timed, so they run one after another.
bench: $(call steps,peers release scaling budget adversarial finite vector_speed search_time \
	race everyday)

# The first steps fill two cores by themselves, and the others run in pairs.
accuracy: export OMP_NUM_THREADS := 1
accuracy:
	$(if $(DATA),,$(error Set IOC_GYM_PUBLIC_DATA to the folder that docs/results.md describes))
	$(MAKE) --no-print-directory $(call steps,$(CASES) $(PARTS) exam inference)
	$(MAKE) --no-print-directory --jobs=2 --keep-going $(call steps,$(AIMS) $(JUDGED_ROBOTS) shifts \
		$(OTHER_ROBOTS) LunarLander-v3 $(GOALS) $(ARMS) small everyday_wide reproduce accuracy \
		mpc swing_up shaping discrete long)

$(OUT): | .venv/.dev .venv-imitation/.test
	mkdir -p $@

$(OUT)/%.txt: | $(OUT)
	$(BIN)/python bench/$*.py $(KEEP)

$(call steps,adversarial race): $(OUT)/%.txt: | $(OUT)
	$(OLD_BIN)/python bench/$*.py $(KEEP)

$(OUT)/finite.txt: | $(OUT)
	($(OLD_BIN)/python bench/finite.py cliffs && $(BIN)/python bench/finite.py sizes) $(KEEP)

$(OUT)/everyday.txt: | $(OUT)
	$(OLD_BIN)/ioc-gym benchmark --everyday --out $(@:.txt=) \
		--methods cost_learner without_cost clone retrained imitation_bc gail airl $(KEEP)

$(OUT)/long.txt: | $(OUT)
	($(BIN)/pytest -q -m long && $(OLD_BIN)/pytest -q -m 'long or once' tests/stacks) $(KEEP)

$(OUT)/reproduce.txt: | $(OUT)
	$(BIN)/ioc-gym reproduce --jobs 1 --out $(@:.txt=) $(KEEP)

$(call steps,$(CASES)): $(OUT)/cases-%.txt: | $(OUT)
	$(BIN)/python bench/everyday.py . seed=$* $(KEEP)

$(call steps,$(PARTS)): $(OUT)/%.txt: | $(OUT)
	$(BIN)/python bench/everyday.py '[12]$$' $*=0 $(KEEP)

$(OUT)/exam.txt: | $(OUT)
	$(BIN)/python bench/exam.py '.-1$$' $(KEEP)

$(OUT)/small.txt: | $(OUT)
	$(SWEEP) --experts optimal short_horizon hidden_feature rl --shifts starts parameters_told $(KEEP)

$(call steps,$(AIMS)): $(OUT)/%.txt: | $(OUT)
	$(SWEEP) retrained --aims $* $(KEEP)

ONE_EPISODE = --episodes 1 --envs $(1) --demonstrations $(DATA)/mujoco/*_$(1).npz

$(call steps,$(JUDGED_ROBOTS)): $(OUT)/%.txt: | $(OUT)
	$(SWEEP) retrained --shifts none $(call ONE_EPISODE,$*) $(KEEP)

$(call steps,$(OTHER_ROBOTS)): $(OUT)/%.txt: | $(OUT)
	$(SWEEP) --shifts none $(call ONE_EPISODE,$*) $(KEEP)

$(OUT)/shifts.txt: | $(OUT)
	$(SWEEP) without_cost --shifts dead_motor $(call ONE_EPISODE,HalfCheetah-v5) $(KEEP)

$(OUT)/LunarLander-v3.txt: $(OUT)/%.txt: | $(OUT)
	$(SWEEP) retrained --shifts none --envs $* --demonstrations $(DATA)/gym_zoo/*_$*.npz $(KEEP)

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
