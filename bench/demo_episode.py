"""Make the episode that `ioc-gym demo --robot` learns from, out of the true reward alone.

python bench/demo_episode.py  # The shipped episode returns 7,680.
"""

import dataclasses

import numpy as np
from scipy import special

import ioc_gym as ioc
from ioc_gym.cli.robot_demo import EPISODE, ROBOT, STEPS
from ioc_gym.control.sampling.actor_critic import ActorCritic, Loss
from ioc_gym.control.sampling.planner import SamplingPlanner
from ioc_gym.control.sampling.practice import Course, practise
from ioc_gym.control.sampling.reference import Reference
from ioc_gym.data.checks.inspection import inspect
from ioc_gym.estimators.settings import Settings
from ioc_gym.models.registry import make

ROUNDS, PRACTICE = 3, 4e8  # model evaluations a round
FIRST_STEPS, HORIZON, CANDIDATES = 200, 12, 24
UPRIGHT = 5  # the first planner's penalty on pitch: it looks too few steps ahead to see a flip
LEASH = 2.0  # spreads from the last gait that weigh as much as one spread of the cost


def true_cost(env):
    effort = " + ".join(f"{name}**2" for name in ioc.model_of(env).action_names)
    template = Settings.of(env, features={"speed": "rootx_vel", "effort": effort}).template
    return template.with_weights(np.array([-1, 0.1]))


def record(env, act, steps):
    """An episode in the real environment, and its return."""
    model, seen, done, total = ioc.model_of(env), [env.reset(seed=0)[0]], [], 0.0
    for _ in range(steps):
        done.append(act(model.to_state(seen[-1][None]))[0])
        observation, reward, *_ = env.step(done[-1])
        seen.append(observation)
        total += reward
    return ioc.Demonstrations.of([(np.array(seen), np.array(done))], model), total


def path_integral(cost, rng):
    model = cost.model
    plan, pitch = np.zeros((HORIZON, 1, model.n_actions)), list(model.names).index("rooty")

    def act(states):
        noise = 0.6 * rng.normal(size=(HORIZON // 2, CANDIDATES, model.n_actions)).repeat(2, axis=0)
        trials = np.clip(plan + noise, model.action_low, model.action_high)
        states, totals = states.repeat(CANDIDATES, axis=0), 0
        for actions in trials:
            states = model.step(states, actions)
            totals += cost.features.weighted_sum(cost.vector, states, actions)
            totals += UPRIGHT * states[:, pitch] ** 2
        odds = special.softmax(-4 * totals / totals.std())
        best = (odds[:, None] * trials).sum(axis=1, keepdims=True)
        plan[:-1] = best[1:]
        return best[0]

    return act


def practised(cost, episode, rng):
    reference = Reference.of(cost.model, inspect(episode, cost.model).samples, rng)
    actor_critic = ActorCritic.cloned(cost.model, reference, rng)
    swing = Loss(actor_critic, cost).raw_cost(reference.states, reference.actions).std()
    actor_critic = dataclasses.replace(actor_critic, cost_unit=float(swing), distance_unit=LEASH)
    return practise(actor_critic, cost, Course(PRACTICE, imitating=False), rng)


if __name__ == "__main__":
    env, rng = make(ROBOT), np.random.default_rng(0)
    cost = true_cost(env)
    episode, total = record(env, path_integral(cost, rng), FIRST_STEPS)
    print(f"The plain planner: {total:.0f} in {FIRST_STEPS} steps", flush=True)
    for index in range(ROUNDS):
        planner = SamplingPlanner(practised(cost, episode, rng), cost)
        steps = STEPS if index == ROUNDS - 1 else STEPS // 3
        episode, total = record(env, planner, steps)
        pitch = np.abs(episode.observations[:, 1]).max()
        print(f"Round {index}: {total:.0f} in {steps} steps, pitch up to {pitch:.2f}", flush=True)
    episode.save(EPISODE)
