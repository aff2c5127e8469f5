"""Demonstrations: their container, a reader for each format, and checks against the model."""
