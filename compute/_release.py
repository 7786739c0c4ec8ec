"""What tells one copy of this package from another. A version number alone misses every fix between releases."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from compute import __version__

_PACKAGE = Path(__file__).resolve().parent
_IMPORT = re.compile(rb"^ *(?:from (compute[\w.]*) import (\([^)]*\)|.*)|import (compute[\w.]*))", re.MULTILINE)


@cache
def _source(path: Path) -> bytes:
    return path.read_bytes().replace(b"\r\n", b"\n")  # git may check it out either way


def _digest(paths: Iterable[Path]) -> str:
    files = sorted(hashlib.sha256(_source(path)).digest() for path in paths)
    return hashlib.sha256(b"".join(files)).hexdigest()[:8]


def _file_of(module: str) -> Path | None:
    stem = _PACKAGE.parent.joinpath(*module.split("."))
    return next((path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()), None)


@cache
def _imports(path: Path) -> set[Path]:
    found = set()
    for parent, names, module in _IMPORT.findall(_source(path)):
        if module:
            found.add(_file_of(module.decode()))
        for name in re.findall(rb"(\w+)(?: as \w+)?", re.sub(rb"#.*", b"", names)):
            found.add(_file_of(f"{parent.decode()}.{name.decode()}") or _file_of(parent.decode()))
    return {file for file in found if file is not None}


@cache
def digest_with_imports(path: Path) -> str:
    """A digest of a source file and of every file of this package that it imports, directly or not."""
    seen = {path}
    unread = [path]
    while unread:
        new = _imports(unread.pop()) - seen
        seen |= new
        unread += new
    return _digest(seen)


# Read at import, so that it describes the code that runs even if the files are replaced later.
RELEASE = f"{__version__} (build {_digest(_PACKAGE.rglob('[!.]*.py'))})"
