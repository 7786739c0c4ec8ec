"""Opening a saved design. Nothing in the file is trusted: it is verified again."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from compute._array import Array
from compute._checks import finite_array
from compute.errors import InputError
from compute.jobs.progress import Progress, silent
from compute.normal_mean.any_shape.design import ShapeDesign
from compute.normal_mean.designed import FORMAT, FORMAT_VERSION
from compute.normal_mean.families.optimal_shape import OptimalShape
from compute.normal_mean.optimized.forms import Design, james_stein_factor
from compute.normal_mean.optimized.solve import warn_if_short
from compute.normal_mean.optimized.sphere import OptimizedSphere
from compute.normal_mean.registry import make_request
from compute.normal_mean.request import Request

_MAX_BYTES = 2**20
_MAX_KNOTS = 200
_LAST_KNOT = 1000


def load_design(path: str | os.PathLike[str]) -> OptimizedSphere | OptimalShape:
    """Open a design written by `save`, and verify it again.

    Parameters
    ----------
    path : str or path
        The design's JSON file.

    Returns
    -------
    ConfidenceSet
        The set that was saved, with its `verification`.

    Raises
    ------
    ValueError
        If the file is not a design, or the design does not keep its promises.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from compute.normal_mean import confidence_set
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     confidence_set("optimal-shape", 3).save(pathlib.Path(folder, "design.json"))
    ...     load_design(pathlib.Path(folder, "design.json")).verification.keeps_coverage
    True
    """
    with Path(path).open("rb") as file:
        return read_design(file.read(_MAX_BYTES + 1))


def read_design(content: bytes, progress: Progress = silent) -> OptimizedSphere | OptimalShape:
    """`load_design`, from the file's bytes."""
    document = _document(content)
    settings = document.get("settings")
    if not isinstance(settings, dict) or not {"method", "dim", "alpha"} <= settings.keys():
        raise InputError("the design's settings must give method, dim and alpha")
    if settings["method"] not in ("optimized-radius", "optimized-sphere", "optimal-shape"):
        raise InputError("the design's method must be optimized-radius, optimized-sphere or optimal-shape")
    request = make_request(**settings)
    progress(0.1, "verifying coverage")
    try:
        if request.method == "optimal-shape":
            return _verified_shape(document, request)
        return warn_if_short(_verified_sphere(document, request))
    except ArithmeticError as error:
        raise InputError(f"the design's coverage cannot be verified: {error}") from None


def _document(content: bytes) -> dict[str, Any]:
    if len(content) > _MAX_BYTES:
        raise InputError("the file is too large to be a design: the limit is 1 MB")
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        raise InputError("the file is not a design: it is not valid JSON") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'the file is not a design: it lacks "format": "{FORMAT}"')
    if document.get("version") != FORMAT_VERSION:
        version = str(document.get("version"))[:20]
        raise InputError(f"the design has version {version}, and this release opens version {FORMAT_VERSION}")
    return document


def _verified_shape(document: dict[str, Any], request: Request) -> OptimalShape:
    made = OptimalShape(request, ShapeDesign.from_functions(request, document))
    if fault := made._fault():
        raise InputError(f"the design does not keep its promises: {fault}")
    return made


def _verified_sphere(document: dict[str, Any], request: Request) -> OptimizedSphere:
    sphere = OptimizedSphere(request, _sphere_design(document, request))
    found = sphere.verification
    if not found.keeps_coverage and request["grid"] != "paper":
        raise InputError(
            f"the design does not keep its coverage: it falls to {found.minimum_coverage:.6f} "
            f"at gamma = {found.gamma:.3g}, under {1 - request.alpha:.10g}"
        )
    return sphere


def _rising_function(document: dict[str, Any], knots_name: str, name: str) -> tuple[Array, Array]:
    """Knots and values that meet the papers' Conditions A and B."""
    knots, values = (finite_array(key, document.get(key)) for key in (knots_name, name))
    if knots.ndim != 1 or knots.shape != values.shape or not 2 <= len(knots) <= _MAX_KNOTS:
        raise InputError(f"{knots_name} and {name} must be lists of one length, from 2 to {_MAX_KNOTS}")
    if knots[0] != 0 or (np.diff(knots) < 1e-4).any() or knots[-1] > _LAST_KNOT:
        raise InputError(f"{knots_name} must start at 0, rise, and end at {_LAST_KNOT} or less")
    if values[0] <= 0 or (np.diff(values) < -1e-12).any():
        raise InputError(f"{name} must be positive and never fall")
    return knots, values


def _check_end(name: str, values: Array, expected: float) -> None:
    if abs(values[-1] - expected) > 1e-8 * values[-1]:
        raise InputError(f"{name} must end at {expected:.10g} for these settings, not {values[-1]:.10g}")


def _sphere_design(document: dict[str, Any], request: Request) -> Design:
    radius_knots, radii = _rising_function(document, "radius_knots", "radii")
    _check_end("radii", radii, request.standard_radius)
    if radii[0] < request["least_radius"] * (1 - 1e-12):
        raise InputError(f"radii must start at the least_radius, {request['least_radius']:.10g}, or above it")
    center_knots = factors = np.empty(0)
    if request.method == "optimized-sphere":
        center_knots, factors = _rising_function(document, "center_knots", "center_factors")
        _check_end("center_factors", factors, float(james_stein_factor(request, center_knots[-1])))
        if center_knots[-1] != radius_knots[-1]:
            raise InputError("center_knots and radius_knots must end at the same norm")
    elif document.get("center_knots") or document.get("center_factors"):
        raise InputError("an optimized-radius design has no center_knots or center_factors")
    return Design(center_knots, factors, radius_knots, radii, cubic=request["knots"] == "paper")
