"""The released path of `Cost`."""

from ioc_gym.problem.cost import Cost

__all__ = ["Cost"]
