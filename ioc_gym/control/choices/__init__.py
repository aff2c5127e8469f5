"""Dynamic programming for discrete actions, on a finite system or on a mesh of states."""
