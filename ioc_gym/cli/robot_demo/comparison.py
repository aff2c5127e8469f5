"""The recovered cost against a clone, on a robot that loses a motor."""

from __future__ import annotations

import argparse
import functools
import time
from typing import Any

import numpy as np
from PIL import Image

from ioc_gym.benchmarks import Trial, methods
from ioc_gym.benchmarks.recorded import scored
from ioc_gym.benchmarks.tasks import Sizes
from ioc_gym.cli import filming
from ioc_gym.cli.outputs import check_outputs
from ioc_gym.cli.playing import play
from ioc_gym.cli.robot_demo import EPISODE, ROBOT, STEPS
from ioc_gym.cli.robot_demo.panels import captioned, side_by_side
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.loading import load_demonstrations
from ioc_gym.errors import InputError, optional_import
from ioc_gym.models.registry import make, model_of

DEAD_MOTOR = "bthigh"  # the strongest, so that its loss can be seen
FILM_SECONDS, FRAME_WIDTH, FRAME_HEIGHT = 3, 320, 180


def run(arguments: argparse.Namespace) -> None:
    started, seed = time.perf_counter(), arguments.seed
    check_outputs(arguments, "video")
    # Before a graphics library is chosen: MuJoCo does not import if the chosen one is missing.
    for package in ("mujoco", "imageio"):
        optional_import(package, "mujoco", "The robot demo")
    intact = make(ROBOT)
    broken = make(ROBOT, render_mode="rgb_array", width=FRAME_WIDTH, height=FRAME_HEIGHT)
    broken.unwrapped.model.actuator(DEAD_MOTOR).gear[:] = 0
    filmed, episode = _can_film(broken), load_demonstrations(EPISODE)

    (shown,) = scored(episode, intact, model_of(intact), None, STEPS, EPISODE).returns
    rows, films = [f"{'the demonstration':<20}{shown:>10,.0f}"], []
    for name, (before, after) in _controllers(episode, intact, broken, seed).items():
        print(f"Running {name} on both robots", flush=True)
        label = functools.partial(_labelled, f"Dead motor, {name}", broken)
        camera = filming.Camera(broken, FILM_SECONDS if filmed else 0, label)
        old, new = play(intact, before, seed, STEPS), play(broken, after, seed, STEPS, camera)
        rows.append(f"{name:<20}{old.total:>10,.0f}{new.total:>14,.0f}")
        films.append(camera.frames)
    broken.close()

    print(f"\n{'true return':<20}{'intact':>10}{'dead motor':>14}", *rows, sep="\n")
    print(f"\nOne episode each, from the same start. Took {time.perf_counter() - started:.0f} s.")
    if filmed:
        filming.save_gif(side_by_side(films), camera.interval, arguments.video)
        print(f"Video: {arguments.video}")


def _can_film(env: Any) -> bool:
    filming.draw_in_software_if_headless()
    try:
        filming.prepared(lambda: env, ROBOT)
    except InputError as error:
        print(f"{error} Going on without one.", flush=True)
        return False
    return True


def _controllers(episode: Demonstrations, intact: Any, broken: Any, seed: int) -> dict[str, Any]:
    """Each method's policy for the intact robot, and for the broken one."""
    from ioc_gym import CostLearner

    print(f"Recovering the cost from one episode of {ROBOT}", flush=True)
    learner = CostLearner(demonstrations=episode, venv=intact, rng=seed)
    learner.train()
    print("Cloning the same episode", flush=True)
    clone = methods.clone(Trial(episode, intact, np.random.default_rng(seed), Sizes()))
    print(f"Carrying the cost to a robot whose motor {DEAD_MOTOR} is dead", flush=True)
    ours = learner.policy, learner.policy_for(broken)
    return {"the clone": (clone, clone), "the recovered cost": ours}


def _labelled(label: str, robot: Any, picture: Image.Image) -> Image.Image:
    return captioned(picture, label, robot.unwrapped.data.qpos[0])
