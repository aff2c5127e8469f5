"""`ioc-gym demo --robot`, and the episode that bench/demo_episode.py made for it."""

from pathlib import Path

ROBOT, STEPS = "HalfCheetah-v5", 1000
EPISODE = Path(__file__).with_name("half_cheetah.npz")
