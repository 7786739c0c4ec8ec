"""A sweep's finished rows, appended to a file as they arrive. A damaged line is simply computed again."""

import hashlib
import json
import logging
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from compute import __version__
from compute.jobs import cache
from compute.sweeps.spec import FORMAT_VERSION, Spec

_KEPT_FOR = 90 * 86400  # seconds since a journal was last written
_log = logging.getLogger(__name__)


class Journal:
    def __init__(self, spec: Spec) -> None:
        digest = hashlib.sha256(f"{FORMAT_VERSION} {__version__} {spec.toml()}".encode()).hexdigest()[:24]
        self.path = cache.root() / "sweeps" / f"{digest}.rows"
        self._unwritten: list[tuple[int, dict[str, Any]]] = []
        self._offset, self._given = 0, 0

    def prepare(self) -> None:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.touch()
        except OSError:
            self.path = Path(tempfile.gettempdir()) / f"confset-{self.path.name}"
            _log.warning("the cache at %s cannot be written, so finished rows go to %s", cache.root(), self.path)
            return
        with suppress(OSError):
            for old in self.path.parent.glob("*.rows"):
                if old.stat().st_mtime < time.time() - _KEPT_FOR:
                    old.unlink()

    def add(self, index: int, result: dict[str, Any], *, lasting: bool = True) -> None:
        """A row that is not `lasting` failed by accident, and the next run tries it again."""
        if lasting:
            body = json.dumps([index, result]).encode()
            # One write, which starts a fresh line in case the last was torn.
            with suppress(OSError), self.path.open("ab", buffering=0) as file:
                line = b"\n%08x %s\n" % (zlib.crc32(body), body)
                if file.write(line) == len(line):
                    return
        self._unwritten.append((index, result))

    def all(self) -> Iterator[tuple[int, dict[str, Any]]]:
        yield from list(self._unwritten)
        for _, entry in self._read(0):
            yield entry

    def news(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """The rows added since the last call."""
        unwritten = self._unwritten[self._given :]
        self._given += len(unwritten)
        yield from unwritten
        for self._offset, entry in self._read(self._offset):  # noqa: B020
            yield entry

    def _read(self, offset: int) -> Iterator[tuple[int, tuple[int, dict[str, Any]]]]:
        with suppress(OSError), self.path.open("rb") as file:
            file.seek(offset)
            for line in file:
                offset += len(line)
                if line[:9] == b"%08x " % zlib.crc32(line[9:-1]) and line.endswith(b"]\n"):
                    index, result = json.loads(line[9:])
                    yield offset, (index, result)
