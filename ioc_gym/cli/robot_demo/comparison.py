"""The recovered cost against a clone, on a robot that loses a motor."""

from __future__ import annotations

import argparse
import time
from typing import Any

import numpy as np
from PIL import Image

from ioc_gym.benchmarks import Trial, methods
from ioc_gym.benchmarks.standard import Standard
from ioc_gym.benchmarks.tasks import Sizes
from ioc_gym.benchmarks.truth import true_reward
from ioc_gym.cli import filming
from ioc_gym.cli.outputs import check_outputs
from ioc_gym.cli.playing import Outcome, play
from ioc_gym.cli.robot_demo import EPISODE, ROBOT, STEPS
from ioc_gym.cli.robot_demo.panels import captioned, side_by_side
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.loading import load_demonstrations
from ioc_gym.errors import optional_import
from ioc_gym.models.registry import make, model_of

DEAD_MOTOR = "bthigh"  # the strongest, so that its loss can be seen
FILM_SECONDS, FRAME_WIDTH, FRAME_HEIGHT = 3, 320, 180


def run(arguments: argparse.Namespace) -> None:
    started = time.perf_counter()
    filming.check_video(arguments.video)
    check_outputs(arguments, arguments.video)
    # Before a graphics library is chosen: MuJoCo does not import if the chosen one is missing.
    for package in ("mujoco", "imageio"):
        optional_import(package, "mujoco", "The robot demo")
    intact, broken = make(ROBOT), _broken_robot()
    filmed = _can_film(broken)
    episode = load_demonstrations(EPISODE)

    model = model_of(intact)
    (shown,) = Standard.of(episode, intact, model, true_reward(intact, model), STEPS).returns
    rows, films = {"the demonstration": f"{shown:>10,.0f}"}, []
    for name, (before, after) in _controllers(episode, intact, broken, arguments.seed).items():
        print(f"Running {name} on both robots", flush=True)
        camera = filming.Camera(broken, FILM_SECONDS) if filmed else None
        old = play(intact, before, arguments.seed, STEPS)
        new = play(broken, after, arguments.seed, STEPS, camera)
        rows[name] = f"{old.total:>10,.0f}{new.total:>14,.0f}"
        if camera is not None:
            films.append(_labelled(camera, new, f"Dead motor, {name}"))
    broken.close()

    print(f"\n{'true return':<20}{'intact':>10}{'dead motor':>14}")
    for name, cells in rows.items():
        print(f"{name:<20}{cells}")
    print(f"\nOne episode each, from the same start. Took {time.perf_counter() - started:.0f} s.")
    if camera is not None:
        filming.save_gif(side_by_side(films), camera.interval, arguments.video)
        print(f"Video: {arguments.video}")


def _broken_robot() -> Any:
    env = make(ROBOT, render_mode="rgb_array", width=FRAME_WIDTH, height=FRAME_HEIGHT)
    env.unwrapped.model.actuator(DEAD_MOTOR).gear[:] = 0
    return env


def _can_film(env: Any) -> bool:
    filming.draw_in_software_if_headless()
    try:
        filming.prepare(env, ROBOT)
    except filming.CannotDraw as error:
        print(f"{error} Going on without one.", flush=True)
        return False
    return True


def _controllers(
    episode: Demonstrations, intact: Any, broken: Any, seed: int
) -> dict[str, tuple[Any, Any]]:
    """Each method's policy for the intact robot, and for the broken one."""
    from ioc_gym import CostLearner

    print(f"Recovering the cost from one episode of {ROBOT}", flush=True)
    learner = CostLearner(demonstrations=episode, venv=intact, rng=seed)
    learner.train()
    print("Cloning the same episode", flush=True)
    clone = methods.clone(Trial(episode, intact, np.random.default_rng(seed), Sizes()))
    print(f"Carrying the cost to a robot whose motor {DEAD_MOTOR} is dead", flush=True)
    return {
        "the clone": (clone, clone),
        "the recovered cost": (learner.policy, learner.policy_for(broken)),
    }


def _labelled(camera: filming.Camera, outcome: Outcome, label: str) -> list[Image.Image]:
    positions = np.array([info["x_position"] for info in outcome.infos])
    metres = np.r_[0, positions - positions[0]][:: camera.stride]
    return [
        captioned(frame, label, so_far)
        for frame, so_far in zip(camera.frames, metres, strict=False)
    ]
