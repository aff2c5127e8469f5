"""A module of steps for each exercise, named as its file is without the number."""
