"""From a rule and one data set to the set that is reported."""
