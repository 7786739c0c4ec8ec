"""Critical values and p-values of a statistic, worked out tile by tile as they are needed."""
