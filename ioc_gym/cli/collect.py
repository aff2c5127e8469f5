"""`ioc-gym collect`"""

from __future__ import annotations

import argparse

from ioc_gym.cli.arguments import environment
from ioc_gym.cli.outputs import check_outputs
from ioc_gym.control.simulation import demonstrate


def run(arguments: argparse.Namespace) -> None:
    env = environment(arguments)
    check_outputs(arguments, "out")
    demonstrations = demonstrate(env, arguments.episodes, arguments.steps, arguments.seed)
    demonstrations.save(arguments.out)
    print(f"Wrote {len(demonstrations)} steps in {arguments.episodes} episodes to {arguments.out}")
