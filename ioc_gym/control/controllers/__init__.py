"""Kinds of controller. Each file says when it applies, and `selection` lists them."""
