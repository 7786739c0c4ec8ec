"""Every built-in model, in the order in which pages list them."""

from compute.minimax.models import bounded_normal_mean, poisson_signal, supernovae

MODELS = {entry.name: entry for entry in (supernovae.ENTRY, bounded_normal_mean.ENTRY, poisson_signal.ENTRY)}
