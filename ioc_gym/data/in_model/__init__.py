"""Demonstrations in the terms of a model: its states, and what only it can tell about a log."""
