"""The parameter space, measured in standard errors: its boxes and grids, and the level sets of an interest."""
