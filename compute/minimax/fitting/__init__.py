"""The best fit to a data set anywhere in the space, and the profile: the best fit at a given value of an interest."""
