"""How noisy an expert's actions are, judged without any cost."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import special

from ioc_gym._runtime import TINY
from ioc_gym.estimators.evidence.regression import cluster_starts
from ioc_gym.estimators.inference.normal import HIGHEST_DEGREE
from ioc_gym.estimators.problem import ENOUGH_FOR_A_SCALE, Problem
from ioc_gym.wsos.basis import Polynomial, highest_degree

# Shares of the actions' variance, from which an expert is noisy:
NOISY = 0.1
NOISY_GIVEN_THE_LAST = 0.01  # where the last action is a state, and foretells any noise that lasts
LASTING = 0.3  # a correlation between the noise of successive steps
AS_WELL = 1.3  # times the variance that another predictor leaves
EVEN = 0.03  # a median square over the mean one; it is 0.45 for normal noise
SIGNIFICANCE = 0.01  # of the score test of a law against a constant
MOST_TERMS, SAMPLES_PER_TERM = 60, 20
NEIGHBOURS_TRIED = 2000


class Scatter:
    """What predictors that know no cost leave of the actions.

    Attributes:
        lasts: whether the errors of a smooth law of the states persist from step to step.
        follows_states: whether that law explains clearly more than chance would.
    """

    def __init__(self, problem: Problem) -> None:
        samples = problem.samples.take(np.arange(min(len(problem.samples), ENOUGH_FOR_A_SCALE)))
        size, terms = problem.model.n_states, min(MOST_TERMS, len(samples) / SAMPLES_PER_TERM)
        degree = highest_degree(size, terms, HIGHEST_DEGREE)
        law = Polynomial.fit(samples.states, samples.actions, problem.region[:size], degree)
        errors = (samples.actions - law(samples.states)) / problem.spread

        firsts = np.isin(np.arange(len(samples)), cluster_starts(samples.episodes))
        blocks = dataclasses.replace(samples, episodes=np.cumsum(firsts))
        tried = blocks.take(np.arange(0, len(blocks), len(blocks) // NEIGHBOURS_TRIED + 1))
        gaps = np.square((blocks.precedents(tried) - tried.actions) / problem.spread) / 2
        gaps = gaps[np.isfinite(gaps)]
        # A rule that switches differs from a few neighbours by much, and from most by nothing.
        everywhere = len(gaps) and (problem.in_bursts or np.median(gaps) > EVEN * gaps.mean())
        # The shares of the variance that the law leaves, and an earlier episode's nearest state.
        self._smooth, self._nearest = np.mean(errors**2), gaps.mean() if everywhere else 0
        self._least = NOISY if problem.model.plain is None else NOISY_GIVEN_THE_LAST
        now, then = errors[samples.linked], errors[1:][samples.linked[:-1]]
        self.lasts = bool(np.vdot(now, then) > LASTING * np.linalg.norm(now) * np.linalg.norm(then))
        variance = np.var(samples.actions / problem.spread, axis=0).mean()
        score = errors.size * (1 - self._smooth / (variance + TINY))
        chance = special.chdtrc(law.coefficients[1:].size, max(score, 0))
        self.follows_states = bool(chance < SIGNIFICANCE)

    def is_noise(self, misfit: float = np.inf) -> bool:
        """Whether much is left, and neither neighbours nor a cost with this misfit do better."""
        return bool(self._least < self._smooth < AS_WELL * min(self._nearest, misfit**2))
