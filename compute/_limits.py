"""Limits that a reader and a solver must agree on, kept here so that neither imports the other."""

MAX_REDSHIFT = 20
MAX_MEANS = 100_000
