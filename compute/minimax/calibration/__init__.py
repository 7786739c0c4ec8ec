"""The distribution of a statistic under its null: summed, simulated or asymptotic. Coverage rests on this alone."""
