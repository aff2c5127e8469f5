"""The five experiments of Wang, Zhang and Ringh, with their estimator."""
