"""Maximum likelihood over weights, parameters and the discount, for everyone or for each group."""
