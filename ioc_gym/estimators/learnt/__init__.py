"""A fast model of a slow environment, learnt from its transitions.

`experiments` steps the environment. `series` replays the states that no action moves, and `kernel`
regresses the others. `model` puts those together.
"""
