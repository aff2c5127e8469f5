"""The released path of `ModelEnv`."""

from ioc_gym.problem.env import ModelEnv

__all__ = ["ModelEnv"]
