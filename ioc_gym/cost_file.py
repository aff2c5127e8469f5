"""The released path of `load_cost`."""

from ioc_gym.models.cost_file import load_cost

__all__ = ["load_cost"]
