"""The models of Gymnasium's classic control, registered on import."""

from ioc_gym_envs.classic_control import acrobot, cart_pole, mountain_car, pendulum

__all__ = ["acrobot", "cart_pole", "mountain_car", "pendulum"]
