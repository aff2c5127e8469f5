"""Whether logged transitions agree with a model, and if not, why."""
