"""Where a model's step can come from, other than the user's own function.

Each source gives a `Blueprint`, from which a classmethod of `Model` builds the model.
"""
