"""A room with a heater, a price and a switch, and a thermostat that serves as its expert."""

import numpy as np
from gymnasium.spaces import Box
from scipy import stats

import ioc_gym as ioc
from ioc_gym.control.simulation import record, simulate
from systems import box

DISCOUNT = 0.9


def heater(leak=0.2, terminal=None):
    def step(x, a, w):
        air, wanted, price, busy = np.moveaxis(x, -1, 0)
        following = [
            air + leak * (15 - air) + 3 * a[..., 0] + 0.05 * w[..., 0],
            np.where(w[..., 1] > 1.6, 20 + 2 * np.tanh(w[..., 0]), wanted),
            1 + 0.8 * (price - 1) + 0.1 * w[..., 2],
            np.where(w[..., 1] < -1.6, 1 - busy, busy),
        ]
        return np.stack(np.broadcast_arrays(*following), axis=-1)

    names = {"state_names": ["air", "wanted", "price", "busy"], "action_names": ["heat"]}
    return ioc.Model(
        step,
        box(4),
        Box(0, 1, (1,), np.float64),
        noise=[stats.norm()] * 3,
        terminal=terminal,
        **names,
    )


def rooms(count, rng):
    x = rng.uniform([17, 18, 0.7, 0], [23, 22, 1.3, 1], (count, 4))
    return np.c_[x[:, :3], x[:, 3].round()]


def thermostat(x):
    """It closes most of the gap in a step, with a limp that no smooth cost explains."""
    air, wanted = x[..., :1], x[..., 1:2]
    closing = 0.8 * (wanted - air) + 0.15 * np.sin(4 * air)
    return np.clip((closing + 0.2 * (air - 15)) / 3, 0, 1)


def episodes(model, policy, count=20, steps=40):
    rng = np.random.default_rng(0)
    return simulate(model, policy, rooms(count, rng), steps, rng)


def thermostats_log():
    return record(heater(), episodes(heater(), thermostat))
