"""From demonstrations to weights: the estimators, their refinement, and the verdict on them."""
