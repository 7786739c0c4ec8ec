"""Intervals for means and their differences: the textbook's, those that borrow strength, and how they compare."""
