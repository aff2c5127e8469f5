"""The model of seals' CartPole, whose episodes do not end early, registered on import."""

from __future__ import annotations

import functools

from seals.classic_control import FixedHorizonCartPole

from ioc_gym.models.registry import GENERIC_DISCOUNT, register_model
from ioc_gym_envs.classic_control.cart_pole import build

endless = functools.partial(build, ends=False)
register_model(FixedHorizonCartPole, endless, features="auto", discount=GENERIC_DISCOUNT)
