"""A disk cache of solved requests, shared by all processes. Any fault in it costs only time."""

import hashlib
import json
import logging
import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import diskcache
import platformdirs

from compute.jobs.threads import one_blas_thread

SIZE_LIMIT = 256 * 2**20
_PATIENCE = 1.0  # seconds for another process to release the database
_refreshing = ContextVar("refreshing", default=False)
_log = logging.getLogger(__name__)


class _BytesOnly(diskcache.Disk):
    """Never unpickles, whatever a damaged or planted entry claims to be."""

    def fetch(self, mode: int, filename: str | None, value: Any, read: bool) -> Any:
        return None if mode == diskcache.core.MODE_PICKLE else super().fetch(mode, filename, value, read)


def root() -> Path:
    """The folder of all that this package keeps between runs."""
    given = os.environ.get("CONFSET_CACHE_DIR") or platformdirs.user_cache_dir("confset-explorer")
    # diskcache and pooch expand a path by themselves, so all must be given it expanded.
    return Path(os.path.expanduser(os.path.expandvars(given)))  # noqa: PTH111 (Path raises for an unknown user)


def directory() -> Path:
    """The folder of this cache."""
    return root() / "solved"


def _require_unlocked() -> None:
    """diskcache's constructor would retry a locked database for a minute, whatever its timeout."""
    if (database := directory() / diskcache.core.DBNAME).exists():
        with closing(sqlite3.connect(database, timeout=_PATIENCE, isolation_level=None)) as connection:
            connection.execute("BEGIN EXCLUSIVE")


def _use(action: Callable[[diskcache.Cache], Any]) -> Any:
    try:
        _require_unlocked()
        with diskcache.Cache(directory(), timeout=_PATIENCE, disk=_BytesOnly, size_limit=SIZE_LIMIT) as cache:
            return action(cache)
    except Exception as error:  # whatever is wrong with the cache, the answer can be computed without it
        _log.info("the disk cache at %s is not usable: %s", directory(), error)
        if type(error) is sqlite3.DatabaseError:  # corrupt, not merely locked or read-only: start afresh
            for suffix in ("", "-wal", "-shm"):
                with suppress(OSError):
                    (directory() / (diskcache.core.DBNAME + suffix)).unlink()
        return None


def _seal(name: str, body: bytes) -> bytes:
    return hashlib.sha256(name.encode() + body).digest() + body


@contextmanager
def refreshing() -> Iterator[None]:
    """A context in which `remember` computes every value again, and replaces what was stored."""
    token = _refreshing.set(True)
    try:
        yield
    finally:
        _refreshing.reset(token)


def remember(key: Any, compute: Callable[[], Any]) -> Any:
    """The value stored under `key`, or else `compute()`, which is then stored. Both must be JSON data.

    The key must hold everything that the value depends on, the algorithm's version included.
    """
    name = hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()
    stored = None if _refreshing.get() else _use(lambda cache: cache.get(name))
    if not (isinstance(stored, bytes) and stored == _seal(name, stored[32:])):
        with one_blas_thread():  # so that what is stored does not depend on who computed it
            stored = _seal(name, json.dumps(compute(), allow_nan=False).encode())
        _use(lambda cache: cache.set(name, stored))
    return json.loads(stored[32:])
