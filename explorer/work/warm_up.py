"""The job with which a server starts."""

from compute.jobs.placement import on_this_machine
from compute.jobs.progress import Progress, silent


@on_this_machine
def compile_kernels(progress: Progress = silent) -> None:
    """Touch every kernel that the quick methods need, so that a server can load them from numba's cache."""
    from compute.normal_mean import curves, registry  # here, so that a server can name this job before it has numba

    quick = [name for name, method in registry.METHODS.items() if not method.solved]
    for done, name in enumerate(quick):
        progress(done / len(quick), registry.METHODS[name].title)
        made = curves.curves(registry.make_request(name, dim=3, alpha=0.05), 12.0).made
        made.outline(1.0)
        made.inclusion(1.0, 1.0)
        made.norm_density(1.0, 1.0)
    registry.confidence_set("standard", 3, df=10).inclusion(1.0, 1.0)
