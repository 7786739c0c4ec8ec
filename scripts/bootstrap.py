"""Make this checkout's own environment from pinned versions, and run the server, the checks or the docs in it.

Uses the standard library alone, and the syntax of Python 3.6, so that an old Python can say what is needed.
On Windows, run it directly: python scripts/bootstrap.py serve
"""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RANGE = (
    "Python 3.11 to 3.14 (to 3.13 on an Intel Mac) on Linux with glibc 2.28 or later (x86-64 or ARM64), "
    "macOS 12 or later, or Windows (x86-64)"
)
# The newest Python 3 for which every pin has a wheel, and the oldest release of glibc or macOS that they run on.
_WHEELS = {
    ("glibc", "x86_64"): (14, [2, 28]),
    ("glibc", "aarch64"): (14, [2, 28]),
    ("macOS", "arm64"): (14, [12]),
    ("macOS", "x86_64"): (13, [12]),
    ("Windows", "amd64"): (14, []),
}


def this_platform() -> "tuple[str, str, str]":
    """The system (on Linux, its C library), the processor that this Python was built for, and the system's release."""
    if sys.platform == "darwin":
        release = platform.mac_ver()[0]
        return "macOS", platform.machine(), "" if release == "10.16" else release  # an old Python's name for any later
    if sys.platform == "win32":
        return "Windows", sysconfig.get_platform().replace("win-", ""), ""
    library, release = platform.libc_ver()
    if hasattr(os, "confstr") and library == "glibc":  # an old Python gives the release that it was built against
        release = (os.confstr("CS_GNU_LIBC_VERSION") or release).split()[-1]
    return library or f"{platform.system()} without glibc", platform.machine(), release


def pythons_for(system: str, machine: str, release: str) -> "list[tuple[int, int]]":
    """The versions of Python for which every pin has a wheel, newest first."""
    newest, oldest_release = _WHEELS.get((system, machine), (0, []))
    if release and [int(part) for part in release.split(".") if part.isdigit()] < oldest_release:
        return []
    return [(3, minor) for minor in range(newest, 10, -1)]


def find_python(versions: "list[tuple[int, int]]") -> "str | None":
    """The first of them on PATH that runs: a version manager puts names there that do not."""
    for version in versions:
        path = shutil.which("python{}.{}".format(*version))
        if path and subprocess.call([path, "-c", ""], stderr=subprocess.DEVNULL) == 0:
            return path
    return None


def run(command: "list[str]") -> int:
    """In place of this process where that can be done, so that signals reach the command itself."""
    if os.name != "nt":
        os.execv(command[0], command)
    return subprocess.call(command)


def environment(purpose: str) -> str:
    """The environment's Python. It is filled again only when its pins change."""
    home = ROOT / f".venv-{purpose}"
    pins = ROOT / "requirements" / f"{purpose}.txt"
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = home / "pins.sha256"
    digest = hashlib.sha256(pins.read_bytes() + sys.version.encode()).hexdigest()
    if not (stamp.exists() and stamp.read_text() == digest):
        print(f"Installing the pinned packages into {home.name}", file=sys.stderr)
        venv.create(home, clear=True, with_pip=True)
        options = ["--quiet", "--no-deps", "--only-binary", ":all:", "--disable-pip-version-check"]
        if purpose == "test":
            options.append("--no-compile")  # quicker in all, but slower to a first page
        subprocess.run([python, "-m", "pip", "install", *options, "--requirement", pins], check=True)
        stamp.write_text(digest)
    return str(python)


def serve(*arguments: str) -> int:
    """confset serve, from the checkout."""
    python = environment("serve")
    os.environ["PYTHONPATH"] = str(ROOT)
    return run([python, "-m", "explorer", "serve", *arguments])


def docs(*arguments: str) -> int:
    """Build the manual and the API reference into site/."""
    return subprocess.call([environment("test"), "-m", "mkdocs", "build", *arguments], cwd=ROOT)


def test(*arguments: str) -> int:
    """Lint, types, the tests and the docstrings' examples."""
    python = environment("test")
    if not any(map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))):
        subprocess.call([python, "-m", "playwright", "install", "chromium"])  # the tests say so if this fails
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # two test processes already fill a small machine
    statuses = [
        subprocess.call([python, "-m", "ruff", *check], cwd=ROOT) for check in (["check"], ["format", "--check"])
    ]
    # mypy uses one core, so it runs beside the tests, and reports after them.
    mypy = subprocess.Popen([python, "-m", "mypy"], cwd=ROOT, stdout=subprocess.PIPE)
    pytest = [python, "-m", "pytest", "-n", "2", "--dist", "worksteal", *arguments]
    statuses.append(subprocess.call(pytest, cwd=ROOT))
    sys.stdout.buffer.write(mypy.communicate()[0])
    return max(abs(status) for status in [*statuses, mypy.returncode])


def main(purpose: str, *arguments: str) -> int:
    """Run under this Python if the pins have wheels for it, or else under another on PATH for which they have."""
    system, machine, release = this_platform()
    versions = pythons_for(system, machine, release)
    if sys.version_info[:2] not in versions:
        other = None if "PYTHON" in os.environ else find_python(versions)
        if other is None:
            found = "Python {}.{} on {} {}, {}".format(*sys.version_info[:2], system, release, machine)
            sys.exit(f"The explorer needs {RANGE}, and this is {found}.")
        os.environ["PYTHON"] = other
        return run([other, __file__, purpose, *arguments])
    try:
        return {"serve": serve, "test": test, "docs": docs}[purpose](*arguments)
    except subprocess.CalledProcessError:
        sys.exit("The environment could not be made; the reason is above.")


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
