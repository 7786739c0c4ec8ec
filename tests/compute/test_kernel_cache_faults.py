"""Whatever happens to numba's files costs one compilation."""

import errno
import importlib.util
import struct
import sys
from pathlib import Path

import numba
import pytest

SOURCE = """
from functools import partial
import numba
from compute._kernel import compile_cached, kernel
@kernel
def inner(x):
    return 1234.5 * x
@kernel
def outer(x):
    return inner(x)
@partial(compile_cached, partial(numba.cfunc, "f8(f8)"))
def pointer(x):
    return 1234.5 * x
@kernel
def wrong(x):
    return x.no_such_thing
"""
DAMAGES = {
    "emptied index": ("nbi", lambda content: b""),
    "index of zeros": ("nbi", lambda content: bytes(len(content))),
    "data cut short": ("nbc", lambda content: content[: len(content) // 2]),
    "other machine code": ("nbc", lambda content: content.replace(struct.pack("d", 1234.5), struct.pack("d", 7))),
}


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Imports the kernels as a new process would."""
    (tmp_path / "sample_kernels.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("sample_kernels", tmp_path / "sample_kernels.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "sample_kernels", module)
        spec.loader.exec_module(module)
        assert (module.outer(2.0), module.pointer.ctypes(2.0)) == (2469, 2469)
        return module

    return load


def saved(module, suffix):
    files = list(Path(module.outer.stats.cache_path).glob(f"*.{suffix}"))
    assert len(files) == 3
    return files


def hits(module):
    return len(module.outer.stats.cache_hits), module.pointer.cache_hits


@pytest.mark.parametrize(("suffix", "damage"), DAMAGES.values(), ids=DAMAGES)
def test_damaged_files_are_replaced(fresh, suffix, damage):
    for path in saved(fresh(), suffix):
        path.write_bytes(damage(path.read_bytes()))
    assert [hits(fresh()), hits(fresh())] == [(0, 0), (1, 1)]


def test_files_that_cannot_be_replaced_are_done_without(fresh):
    for path in saved(fresh(), "nbi"):
        path.unlink()
        path.mkdir()
    assert hits(fresh()) == (0, 0)


def test_kernels_run_on_a_full_disk_and_are_saved_once_it_has_room(fresh, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.replace", full)
        fresh()
    assert [hits(fresh()), hits(fresh())] == [(0, 0), (1, 1)]


def test_a_mistake_in_a_kernel_is_still_raised(fresh):
    with pytest.raises(numba.TypingError, match="no_such_thing"):
        fresh().wrong(1.0)
