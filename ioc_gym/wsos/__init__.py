"""Optimisation over weighted sums of squares on a box, in the interpolant basis.

The formulation is Papp and Yildiz's (2019). Nothing here knows of control.
"""
