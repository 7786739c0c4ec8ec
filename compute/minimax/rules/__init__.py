"""A statistic, its calibration and an inversion, joined into the `Rule` that a user is given."""
