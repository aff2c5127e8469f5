"""Simulated rivals to stretches of the demonstrations, and the weights that rank them lower."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import optimize, special

from ioc_gym._runtime import TINY, Array, rms
from ioc_gym.control.sampling.planner import KNOTS, smooth_nudges
from ioc_gym.control.sampling.skill import Rollouts, Skill
from ioc_gym.data.container.travel import travel_of
from ioc_gym.estimators.problem import Problem
from ioc_gym.model import Model

STRETCHES, STRETCH = 48, 4  # how many, and how many horizons each lasts
FROM_THE_START = 0.2  # of the stretches, since getting going is a small but vital part of the data
NOISE_SIZES = (*np.geomspace(0.1, 1, 7), 0)  # of each stretch's rivals, in spreads of the actions
GENTLER = 0.2  # the share that the last rival takes off every action
SLOWER = 0.1  # the share of the expert's speed for which no steadiness of pose makes up
# On weights in units of the rivals' differences:
RIDGE, LASSO = 0.003, 0.01
POSE_LASSO = 0.06  # for a traveller's penalties, which rivals run up just by being noisy


@dataclasses.dataclass(frozen=True)
class Stretches:
    """Runs of demonstrated steps, by their first rows."""

    problem: Problem
    firsts: Array
    length: int

    @classmethod
    def draw(cls, problem: Problem, horizon: int) -> Stretches:
        starts, lengths = problem.samples.runs()
        length = min(STRETCH * horizon, problem.samples.typical_run)
        starts, room = starts[lengths >= length], lengths[lengths >= length] - length + 1
        runs = problem.rng.choice(len(starts), STRETCHES, p=room / room.sum())
        offsets = problem.rng.integers(room[runs]) * (
            np.arange(STRETCHES) >= FROM_THE_START * STRETCHES
        )
        return cls(problem, starts[runs] + offsets, length)

    def glider(self, skill: Skill) -> Array:
        """The differences of an imaginary rival that holds the mean pose, and is a little slower.

        Any square about that pose tells the expert from rivals that shake, so those alone would
        yield a cost under which standing still is best. An expert that travels has no such cost.
        The differences are scaled up to the loss of all the speed, to weigh as much as the others.
        """
        problem, n, rates = (
            self.problem,
            self.problem.model.n_states,
            travel_of(self.problem.model, self.problem.samples).rates,
        )
        expert = np.hstack([problem.samples.states, problem.samples.actions])[self._rows]
        pose = np.tile(skill.track.mean, (*expert.shape[:2], 1))
        pose[..., rates] = (1 - SLOWER) * expert[..., rates]
        gaps = np.mean(
            problem.template.features(pose[..., :n], pose[..., n:]) - self._expert(), axis=(0, 1)
        )
        return np.tile(np.r_[gaps / SLOWER, 0], (STRETCHES, int(bool(rates)), 1))

    @property
    def _rows(self) -> Array:
        return self.firsts + np.arange(self.length)[:, None]

    def _expert(self) -> Array:
        samples, rows = self.problem.samples, self._rows
        return self.problem.template.features(samples.states[rows], samples.actions[rows])

    def rivals(self, skill: Skill, model: Model) -> Rivals:
        """Variations on each stretch: the expert's actions, with the actor's feedback about them.

        Most get smooth noise. That always adds effort, so the last takes gentler actions instead.
        """
        problem, track, count = self.problem, skill.track, len(NOISE_SIZES)
        rows = self._rows.repeat(count, axis=1)
        states, actions = problem.samples.states[rows], problem.samples.actions[rows]
        idle = np.clip(0, model.action_low, model.action_high)
        actions[:, count - 1 :: count] += GENTLER * (idle - actions[:, count - 1 :: count])
        sizes, spacing = np.tile(NOISE_SIZES, STRETCHES), track.horizon / KNOTS
        nudges = smooth_nudges(self.length, sizes, model.n_actions, spacing, problem.rng)
        nudges += track.outputs(actions) - skill.actor(track.inputs(states))
        rollouts = skill.roll_out(model, states[0], nudges)
        with np.errstate(all="ignore"):
            own = np.nan_to_num(problem.template.features(rollouts.states[:-1], rollouts.actions))
        expert = self._expert().repeat(count, axis=1)
        # A rival that fails is compared while it lasts; one that arrives costs nothing afterwards.
        lost = ~rollouts.running & rollouts.failed
        gaps = (own * rollouts.running[..., None] - expert) * ~lost[..., None]
        shares = problem.template.discount ** np.arange(self.length)
        differences = np.tensordot(shares / shares.sum(), np.dstack([gaps, lost]), 1)
        return Rivals(rollouts, differences.reshape(STRETCHES, count, -1))


@dataclasses.dataclass(frozen=True)
class Rivals:
    """`differences` are indexed (stretch, rival, feature): the rival's mean less the expert's.

    A last column holds the share of the stretch that the rival lost by falling.
    """

    rollouts: Rollouts
    differences: Array


def lasso_of(problem: Problem) -> Array:
    """What each weight must earn to be kept. The last is that of a fall."""
    travels = bool(travel_of(problem.model, problem.samples).rates)
    return np.r_[np.where(problem.penalties & travels, POSE_LASSO, LASSO), LASSO]


def rank(differences: Array, positive: Array, lasso: Array) -> Array:
    """The weights under which each stretch most surely costs less than all its rivals.

    They minimise the mean of log(1 + sum exp(-weights . differences)), which is convex. The lasso
    settles on the few features that do that alone, which are those likeliest to transfer.
    """
    scale = rms(differences.reshape(-1, len(positive)), axis=0) + TINY
    # A signed weight is the difference of two positive ones, so that the lasso is smooth.
    signs = np.vstack([np.eye(len(positive)), -np.eye(len(positive))[~positive]])
    prices = np.abs(signs) @ lasso
    design = differences / scale @ signs.T

    def objective(parts: Array) -> tuple[float, Array]:
        margins = -design @ parts
        losses = np.logaddexp(0, special.logsumexp(margins, axis=1))
        slope = -np.tensordot(np.exp(margins - losses[:, None]), design, 2) / len(design)
        penalty = RIDGE * parts @ parts + prices @ parts
        return losses.mean() + penalty, slope + 2 * RIDGE * parts + prices

    bounds = [(0, None)] * len(signs)
    found = optimize.minimize(
        objective, np.zeros(len(signs)), jac=True, method="L-BFGS-B", bounds=bounds
    )
    return found.x @ signs / scale
