"""The released path of `model_of` and `register_model`."""

from ioc_gym.models.registry import model_of, register_model

__all__ = ["model_of", "register_model"]
