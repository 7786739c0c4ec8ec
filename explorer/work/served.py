"""What a model file that is served holds: its `model`, and any `procedures` of its own."""

import importlib
import runpy
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from compute.audit.procedures import Procedure
from compute.minimax.models.checked import CheckedModel
from compute.minimax.models.protocol import ModelError
from compute.minimax.space.quantity import offered
from explorer.work import model_files

MOST_PROCEDURES = 12


class Served(NamedTuple):
    """A function of (x, alpha), with its `title` and the quantity that its interval is for."""

    title: str
    function: Procedure
    interest: str


def _forget_neighbours(path: Path) -> None:
    """Python would keep the modules that an earlier version imported. A package goes whole, as it holds its parts."""
    files, loaded = {str(file) for file in model_files.texts(path)}, dict(sys.modules)
    own = {name for name, module in loaded.items() if getattr(module, "__dict__", {}).get("__file__") in files}
    packages = {name.partition(".")[0] for name in own} - {"__main__"}
    for name in loaded:
        if name.partition(".")[0] in packages:
            del sys.modules[name]
    importlib.invalidate_caches()


def load(path: str) -> dict[str, Any]:
    """The file's variables."""
    folder = str(Path(path).parent)
    if folder not in sys.path:  # so that it can import its neighbours, as a script can
        sys.path.insert(0, folder)
    try:
        _forget_neighbours(Path(path))
        found = runpy.run_path(path)
    except (Exception, SystemExit) as error:
        raise ModelError(f"{Path(path).name} failed to load: {type(error).__name__}: {error}") from error
    if "model" not in found:
        raise ModelError(f"{Path(path).name} must assign the model to a variable named model")
    return found


def procedures_in(variables: Mapping[str, Any], model: CheckedModel) -> list[Served]:
    """From a dict by title, or a list. Each is a function, or a pair of a function and its interest's name."""
    given = variables.get("procedures", {})
    if not isinstance(given, Mapping | list | tuple) or len(given) > MOST_PROCEDURES:
        raise ModelError(f"procedures must be a dict of up to {MOST_PROCEDURES} titles, each with its function")
    known = [*model.names, *offered(model.model)]
    candidates = model.names if model.count == 1 else known[model.count :]
    found: list[Served] = []
    for title, entry in given.items() if isinstance(given, Mapping) else ((None, each) for each in given):
        paired = isinstance(entry, tuple | list) and len(entry) == 2
        function, interest = entry if paired else (entry, candidates[0] if len(candidates) == 1 else None)
        title = str(getattr(function, "__name__", f"Procedure {len(found) + 1}") if title is None else title)[:60]
        if not callable(function):
            raise ModelError(f"the procedure {title!r} must be a function of (x, alpha), or (function, interest)")
        if not isinstance(interest, str) or interest not in known:
            raise ModelError(
                f"say what the procedure {title!r} is for: give it as (function, {known[0]!r}), "
                f"with one of {', '.join(map(repr, known))}"
            )
        found.append(Served(title, function, interest))
    return found
