"""Inversion: from a test at every parameter value, given as a function, to the set that is reported."""
