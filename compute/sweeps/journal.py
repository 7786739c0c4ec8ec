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

from compute._release import RELEASE
from compute.jobs import cache
from compute.sweeps.quantities import Result, algorithm_versions
from compute.sweeps.spec import FORMAT_VERSION, Spec

_KEPT_FOR = 90 * 86400  # seconds since a journal was last written
_log = logging.getLogger(__name__)


class Journal:
    """Filed under the spec and the code that computes it, so that rows from before a fix are not resumed after it."""

    def __init__(self, spec: Spec) -> None:
        key = json.dumps([FORMAT_VERSION, RELEASE, algorithm_versions(), spec.toml()])
        digest = hashlib.sha256(key.encode()).hexdigest()[:24]
        self.path = cache.root() / "sweeps" / f"{digest}.rows"
        self._unwritten: list[tuple[int, Result]] = []
        self._offset = 0  # how far `news` has read the file
        self._given = 0  # and how many unwritten rows it has given

    def prepare(self) -> None:
        """Make the file, and delete journals that have long been left."""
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

    def clear(self) -> None:
        """Forget every row."""
        self.prepare()
        self.path.write_bytes(b"")
        self._unwritten.clear()
        self._offset = self._given = 0

    def add(self, index: int, result: Result, *, lasting: bool = True) -> None:
        """A row that is not `lasting` failed by accident, and the next run tries it again."""
        if lasting:
            body = json.dumps([index, result]).encode()
            # One write, which starts a fresh line in case the last was torn.
            with suppress(OSError), self.path.open("ab", buffering=0) as file:
                line = b"\n%08x %s\n" % (zlib.crc32(body), body)
                if file.write(line) == len(line):
                    return
        self._unwritten.append((index, result))

    def all(self) -> Iterator[tuple[int, Result]]:
        """Every finished row, with its index in the spec."""
        yield from list(self._unwritten)
        for _, entry in self._read(0):
            yield entry

    def news(self) -> Iterator[tuple[int, Result]]:
        """The rows added since the last call."""
        unwritten = self._unwritten[self._given :]
        self._given += len(unwritten)
        yield from unwritten
        for offset, entry in self._read(self._offset):
            self._offset = offset
            yield entry

    def _read(self, offset: int) -> Iterator[tuple[int, tuple[int, Result]]]:
        with suppress(OSError), self.path.open("rb") as file:
            file.seek(offset)
            for line in file:
                offset += len(line)
                if line[:9] == b"%08x " % zlib.crc32(line[9:-1]) and line.endswith(b"]\n"):
                    index, result = json.loads(line[9:])
                    yield offset, (index, result)
