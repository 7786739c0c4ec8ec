"""Numerical tools that know nothing of models: nets, quantiles, small quadratic programmes and random streams."""
