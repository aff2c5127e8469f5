"""The released path of `model_of`, `register_model` and `true_cost`."""

from ioc_gym.models.registry import model_of, register_model, true_cost

__all__ = ["model_of", "register_model", "true_cost"]
