"""The released path of `Model`."""

from ioc_gym.problem.model import Model

__all__ = ["Model"]
