"""Opening a saved design. Nothing in the file is trusted: its coverage is verified again."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from compute._array import Array
from compute._checks import finite_array
from compute.errors import InputError
from compute.jobs.progress import Progress, silent
from compute.normal_mean.optimized.forms import Design, james_stein_factor
from compute.normal_mean.optimized.solve import warn_if_short
from compute.normal_mean.optimized.sphere import FORMAT, FORMAT_VERSION, OptimizedSphere
from compute.normal_mean.registry import make_request
from compute.normal_mean.request import Request

_MAX_BYTES, _MAX_KNOTS, _MAX_NORM = 2**20, 200, 1000


def load_design(path: str | os.PathLike[str]) -> OptimizedSphere:
    """Open a design written by `save`. One that does not keep its coverage raises ValueError."""
    with Path(path).open("rb") as file:
        return read_design(file.read(_MAX_BYTES + 1))


def read_design(content: bytes, progress: Progress = silent) -> OptimizedSphere:
    document = _document(content)
    settings = document.get("settings")
    if not isinstance(settings, dict) or not {"method", "dim", "alpha"} <= settings.keys():
        raise InputError("the design's settings must give method, dim and alpha")
    if settings["method"] not in ("optimized-radius", "optimized-sphere"):
        raise InputError("the design's method must be optimized-radius or optimized-sphere")
    request = make_request(**settings)
    progress(0.1, "verifying coverage")
    sphere = OptimizedSphere(request, _design(document, request))
    try:
        found = sphere.verification
    except ArithmeticError as error:
        raise InputError(f"the design's coverage cannot be verified: {error}") from None
    if not found.keeps_coverage and request["grid"] != "paper":
        raise InputError(
            f"the design does not keep its coverage: it falls to {found.minimum_coverage:.6f} "
            f"at gamma = {found.gamma:.3g}, under {1 - request.alpha:.10g}"
        )
    return warn_if_short(sphere)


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


def _function(document: dict[str, Any], knots_name: str, name: str, last: Any) -> tuple[Array, Array]:
    """Knots and values that meet the papers' Conditions A and B; `last` gives the value at the last knot."""
    knots, values = (finite_array(key, document.get(key)) for key in (knots_name, name))
    if knots.ndim != 1 or knots.shape != values.shape or not 2 <= len(knots) <= _MAX_KNOTS:
        raise InputError(f"{knots_name} and {name} must be lists of one length, from 2 to {_MAX_KNOTS}")
    if knots[0] != 0 or (np.diff(knots) < 1e-4).any() or knots[-1] > _MAX_NORM:
        raise InputError(f"{knots_name} must start at 0, rise, and end at {_MAX_NORM} or less")
    if values[0] <= 0 or (np.diff(values) < -1e-12).any():
        raise InputError(f"{name} must be positive and never fall")
    if abs(values[-1] - last(knots[-1])) > 1e-8 * values[-1]:
        raise InputError(f"{name} must end at {last(knots[-1]):.10g} for these settings, not {values[-1]:.10g}")
    return knots, values


def _design(document: dict[str, Any], request: Request) -> Design:
    radius = _function(document, "radius_knots", "radii", lambda _: request.standard_radius)
    if radius[1][0] < request["least_radius"] * (1 - 1e-12):
        raise InputError(f"radii must start at the least_radius, {request['least_radius']:.10g}, or above it")
    center = np.empty(0), np.empty(0)
    if request.method == "optimized-sphere":
        center = _function(document, "center_knots", "center_factors", lambda r: james_stein_factor(request, r))
        if center[0][-1] != radius[0][-1]:
            raise InputError("center_knots and radius_knots must end at the same norm")
    elif document.get("center_knots") or document.get("center_factors"):
        raise InputError("an optimized-radius design has no center_knots or center_factors")
    return Design(*center, *radius, request["knots"] == "paper")
