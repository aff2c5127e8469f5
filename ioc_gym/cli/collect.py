"""`ioc-gym collect`"""

from __future__ import annotations

import argparse

from ioc_gym.cli.arguments import check_output, environment
from ioc_gym.control.simulation import demonstrate


def run(arguments: argparse.Namespace) -> None:
    check_output(arguments.out)
    env = environment(arguments)
    demonstrations = demonstrate(env, arguments.episodes, arguments.steps, arguments.seed)
    demonstrations.save(arguments.out)
    print(f"Wrote {len(demonstrations)} steps in {arguments.episodes} episodes to {arguments.out}")
