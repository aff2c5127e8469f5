"""The tasks on which the exam is calibrated, their damaged costs, and the judge's scores.

The judge is the benchmark's fresh agent, which is SB3's PPO. Its score on a cost depends on
nothing else of ours, so it is kept under build/judged by that cost's formula.
"""

import dataclasses
import hashlib
import json
import os
import re
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path

import everyday_cases
import gymnasium as gym
import numpy as np

import ioc_gym as ioc
from ioc_gym._runtime import write_text
from ioc_gym.benchmarks.aims import AIMS, episode_of
from ioc_gym.benchmarks.fresh import Schedule, fresh_agent
from ioc_gym.benchmarks.recorded import first_episodes
from ioc_gym.benchmarks.returns import play
from ioc_gym.benchmarks.summary import share_saved
from ioc_gym.data.in_model.exogenous import exogenous_columns
from ioc_gym.data.in_model.samples import to_samples
from ioc_gym.models.registry import make
from ioc_gym.problem.cost import altered
from ioc_gym.problem.model_vector import vector_of
from ioc_gym.problem.vector import rollout

FOLDER = Path(__file__).parents[1] / "build" / "judged"
DATA = Path(os.environ.get("IOC_GYM_PUBLIC_DATA", ""))
EVERYDAY_STEPS, ROBOT_STEPS = 400_000, 1_200_000
# What Gymnasium pays these robots: for their speed, for each step alive, and for squared actions.
RUNNERS = {
    "HalfCheetah-v5": (0, 0.1),
    "Hopper-v5": (1, 0.001),
    "Walker2d-v5": (1, 0.001),
    "Ant-v5": (1, 0.5),
    "Swimmer-v5": (0, 0.0001),
}
LANDERS = "LunarLander-v3", "LunarLanderContinuous-v3"


@dataclasses.dataclass
class Task:
    """`truth` is None if only the environment knows its reward. Episodes last `length` steps."""

    name: str
    system: str
    make: Callable
    demonstrations: ioc.Demonstrations
    truth: ioc.Cost | None
    length: int
    steps: int

    def learner(self, seed, **options):
        return ioc.CostLearner(
            demonstrations=self.demonstrations, venv=self.make(), rng=seed, **options
        )

    @cached_property
    def samples(self):
        return to_samples(self.demonstrations, ioc.model_of(self.make()))[0]

    def agent(self, cost, seed):
        course = Schedule(self.steps, self.length, self.demonstrations.actions)
        return fresh_agent(self.make(), cost, course, np.random.default_rng(seed))

    def judged(self, cost, seed):
        """The score of the judge's agent on a cost, or for None on the true reward."""
        cost = cost or self.truth
        told = cost and (dict(cost.features), cost.weights, cost.alive_bonus, cost.ending)
        key = hashlib.sha256(repr(told).encode()).hexdigest()[:12]
        if not (path := FOLDER / f"{self.name}-{key}-{seed}.json").exists():
            agent = self.agent(cost, seed)
            FOLDER.mkdir(parents=True, exist_ok=True)
            write_text(path, json.dumps(self.true_return(agent)))
        return self.score(json.loads(path.read_text()))

    def damaged(self, cost):
        """The cost with its main term dropped, reversed, or put on a state that no action moves."""
        model, shown = cost.model, self.samples
        rng = np.random.default_rng(0)
        states, wild = shown.states, model.actions.draw(len(shown), rng)
        name = self.main_term(cost)
        main = np.array([each == name for each in cost.features])
        costs = {
            "dropped": cost.with_weights(cost.vector * ~main),
            "reversed": cost.with_weights(cost.vector * (1 - 2 * main)),
        }
        if len(outside := np.flatnonzero(exogenous_columns(model, shown)[: model.n_states])):
            column = states[:, outside[0]]
            size = np.std(cost.features(states, wild)[:, main]) / column.std()
            moved = {
                name: f"{size:.3g} * abs({model.state_names[outside[0]]} - {column.mean():.3g})"
            }
            other = ioc.Cost(model, dict(cost.features) | moved, cost.vector, cost.discount)
            costs["misplaced"] = altered(other, alive_bonus=cost.alive_bonus, ending=cost.ending)
        return costs

    def main_term(self, cost):
        """The one in which doing nothing is farthest from the expert."""
        model, shown, rng = cost.model, self.samples, np.random.default_rng(0)
        starts, idle = shown.states[shown.runs()[0]], model.actions.idle(1, rng)
        vector = vector_of(model, lambda _: starts, len(starts), rng, restarts=False)
        steps = rollout(vector, lambda x: np.tile(idle, (len(x), 1)), self.length)
        taken = steps.at(steps.running)
        own, expert = (cost.features(each.states, each.actions) for each in (taken, shown))
        return list(cost.features)[np.argmax(cost.vector * (own.mean(0) - expert.mean(0)))]


class Everyday(Task):
    """A score runs from the best constant action to the demonstrations' own kind of expert."""

    @classmethod
    def of(cls, case):
        shown, marks = case.load()
        made = partial(gym.make, f"ioc_gym/{case.system}-v0", aim=case.aim)
        length, truth = everyday_cases.LENGTH, case.env().cost
        task = cls(str(case), case.system, made, shown, truth, length, EVERYDAY_STEPS)
        task.ends = marks["naive"][0], marks["best"][0]
        return task

    def true_return(self, act):
        def acting(states):
            return np.reshape(act(states), (len(states), -1))

        return -float(everyday_cases.true_cost(self.make().unwrapped, acting))

    def score(self, total):
        return share_saved(-total, *self.ends)


class Recorded(Task):
    """A score runs from a random policy to the demonstrations."""

    scored_by_truth = False

    @classmethod
    def of_aim(cls, name):
        aim, shown = AIMS[name], ioc.load_demonstrations(episode_of(name))
        cost, effort = aim.cost(), aim.cost().features["effort"]
        terms = {
            each: each.lstrip("+ ") for each in re.split(r" (?=[+-] (?![^(]*\)))", aim.expression)
        }
        terms = {text: text.replace("- ", "-", text.startswith("-")) for text in terms.values()}
        weights = [1] * len(terms) + [aim.effort]
        truth = ioc.Cost(cost.model, terms | {"effort": effort}, weights, cost.discount)
        made = partial(make, aim.robot)
        task = cls(name, name, made, shown, truth, len(shown.actions), ROBOT_STEPS)
        task.expert, task.scored_by_truth = -cost(task.samples.states, shown.actions).sum(), True
        return task

    @classmethod
    def of_runner(cls, name):
        (path,), (alive, effort) = DATA.glob(f"mujoco/*_{name}.npz"), RUNNERS[name]
        model = ioc.model_of(name)
        speed, squares = model.state_names[model.traits.travel[0]], model.action_names
        terms = {"speed": speed, "alive": "1", "effort": " + ".join(f"{a}**2" for a in squares)}
        truth = ioc.Cost(model, terms, [-1, -alive, effort], 0.99)
        return cls._public(name, path, 1, truth)

    @classmethod
    def of_lander(cls, name):
        return cls._public(name, DATA / f"gym_zoo/ppo_{name}.npz", 10, None)

    @classmethod
    def _public(cls, name, path, episodes, truth):
        shown = ioc.Demonstrations.of(first_episodes(ioc.load_demonstrations(path), episodes))
        task = cls(name, name, partial(make, name), shown, truth, 1000, ROBOT_STEPS)
        task.expert = np.load(path)["returns"][:episodes].mean()
        return task

    def true_return(self, act, episodes=20):
        envs = [self.make() for _ in range(episodes)]
        if self.scored_by_truth:
            envs = [ioc.LearnedReward(env, self.truth) for env in envs]
        outcomes = play(envs, act, range(100, 100 + len(envs)), range(self.length))
        return float(np.mean([each.total for each in outcomes]))

    @cached_property
    def random(self):
        (space := self.make().action_space).seed(0)
        return self.true_return(lambda seen: np.array([space.sample() for _ in seen]))

    def score(self, total):
        return float((total - self.random) / (self.expert - self.random))


def tasks(pattern=""):
    """By name, a function that makes each task whose name has this pattern."""
    makers = {str(case): partial(Everyday.of, case) for case in everyday_cases.cases()[12:36]}
    makers |= {name: partial(Recorded.of_aim, name) for name in AIMS}
    makers |= {name: partial(Recorded.of_runner, name) for name in RUNNERS}
    makers |= {name: partial(Recorded.of_lander, name) for name in LANDERS}
    return {name: each for name, each in makers.items() if re.search(pattern, name)}
