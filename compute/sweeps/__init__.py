"""Parameter sweeps: a spec in, a tidy table out, on local workers or a Dask cluster."""

from compute.sweeps.results import write
from compute.sweeps.runner import run

__all__ = ["run", "write"]
