"""Every built-in model, in the order in which pages list them."""

from compute.minimax.models import binomial, bounded_normal_mean, on_off, poisson_signal, supernovae, two_proportions

_MODULES = (supernovae, bounded_normal_mean, poisson_signal, binomial, two_proportions, on_off)
MODELS = {module.ENTRY.name: module.ENTRY for module in _MODULES}
