"""`ioc-gym run`"""

from __future__ import annotations

import argparse
import functools

import numpy as np

from ioc_gym.cli import filming
from ioc_gym.cli.arguments import environment, users_model
from ioc_gym.cli.outputs import check_outputs
from ioc_gym.cli.playing import play
from ioc_gym.errors import positive_integer


def run(arguments: argparse.Namespace) -> None:
    episodes = positive_integer(arguments.episodes, "--episodes")
    steps = positive_integer(arguments.steps, "--steps")
    if video := arguments.video:
        filming.draw_in_software_if_headless()
    model = users_model(arguments)
    check_outputs(arguments, "video")
    from ioc_gym.rl.policies import load_policy

    drawing = functools.partial(environment, arguments, render_mode="rgb_array")
    env = filming.prepared(drawing, arguments.env) if video else environment(arguments)
    policy, returns = load_policy(arguments.policy, model or env), []
    for episode in range(episodes):
        camera = filming.Camera(env) if video and not episode else None
        total, length = play(env, policy, arguments.seed + episode, steps, camera)
        returns.append(total)
        print(f"Episode {episode}: return {total:.6g} in {length} steps", flush=True)
        if camera is not None:
            filming.save_gif(camera.frames, camera.interval, video)
    env.close()
    print(f"Mean return: {np.mean(returns):.6g}" + f"\nVideo: {video}" * bool(video))
