"""What can be measured about trial weights: optimal actions, their slopes, and replays."""
