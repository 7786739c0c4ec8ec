"""Test statistics, which are large where the data speak against the null. A new one is a subclass of `Statistic`."""
