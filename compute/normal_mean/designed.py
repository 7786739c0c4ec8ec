"""What the sets that come from a solver share: they are verified, and can be saved."""

import json
import os
from abc import abstractmethod
from pathlib import Path

import numpy as np

from compute.normal_mean.base import ConfidenceSet
from compute.normal_mean.floor import volume_floor
from compute.normal_mean.measured import Curve

FORMAT = "confset-design"
FORMAT_VERSION = 1
TOLERANCE = 1e-6  # the most by which a verified design may miss its coverage, or pass the standard volume


class DesignedSet(ConfidenceSet):
    """A set that was solved for, with no bound, and is then cut to the bound if there is one."""

    @abstractmethod
    def _functions(self) -> dict[str, list[float]]:
        """What a saved design holds beside its settings."""

    def to_json(self) -> str:
        """The design as text.

        Returns
        -------
        str
            What `save` writes.

        Examples
        --------
        >>> import json
        >>> from compute.normal_mean import confidence_set
        >>> json.loads(confidence_set("optimal-shape", 3).to_json())["version"]
        1
        """
        head = {"format": FORMAT, "version": FORMAT_VERSION, "settings": self._request.settings()}
        return json.dumps(head | self._functions(), indent=1) + "\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design as versioned JSON, which `load_design` opens and verifies again.

        Parameters
        ----------
        path : str or path
            The file to write.

        Examples
        --------
        >>> from compute.normal_mean import confidence_set, load_design
        >>> confidence_set("optimal-shape", 3).save("design.json")
        >>> load_design("design.json").dim
        3
        """
        Path(path).write_text(self.to_json(), encoding="utf-8")

    def _take_scan(self, scan: Curve | None) -> None:
        """Adopt a coverage curve that is already known, for the set with no bound."""
        if scan is not None and self.bound is not None:
            gamma, coverage = scan
            inside = gamma < self.bound
            scan = np.append(gamma[inside], self.bound), np.append(coverage[inside], self.coverage(self.bound))
        self._scanned = scan

    def _distance_from_floor(self) -> float:
        return self.scaled_expected_volume(0) / volume_floor(0, dim=self.dim, alpha=self.alpha) - 1
