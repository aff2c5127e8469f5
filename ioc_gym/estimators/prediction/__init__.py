"""What a fit predicts of any episodes, beside plain baselines."""
