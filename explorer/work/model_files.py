"""The files that a served model is made of: its own, and the modules beside it that it imports. None is run here."""

import ast
import hashlib
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

_OURS = ("compute", "confset", "explorer")  # a model may stand in the checkout, and these must never be loaded again


@lru_cache(maxsize=256)
def _imports(text: bytes) -> list[tuple[int, str]]:
    """For each name that is imported, its leading dots and its dotted path."""
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError, RecursionError):  # the worker that loads it will say why
        return []
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found += [(0, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            found += [(node.level, f"{node.module or ''}.{alias.name}".lstrip(".")) for alias in node.names]
    return [(dots, name) for dots, name in found if dots or name.partition(".")[0] not in _OURS]


def _modules(folder: Path, name: str) -> Iterator[Path]:
    """The files in this folder that an import of the name would run."""
    for part in name.split("."):
        yield from (file for file in (folder / f"{part}.py", folder / part / "__init__.py") if file.is_file())
        folder /= part


def texts(path: Path) -> dict[Path, bytes]:
    """The model's file, and then each module of its folder that it imports, directly or through another."""
    found, waiting = {}, [path]
    while waiting:
        file = waiting.pop()
        if file not in found:
            found[file] = file.read_bytes()
            for dots, name in _imports(found[file]):
                if dots <= len(file.parents):
                    waiting += _modules(file.parents[dots - 1] if dots else path.parent, name)
    return found


def digest(path: Path) -> str:
    """It changes with any of them."""
    return hashlib.sha256(b"\0".join(texts(path).values())).hexdigest()
