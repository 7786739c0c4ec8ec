"""Make this checkout's own environment from pinned versions, and run the server or the checks in it.

Uses the standard library alone. On Windows, run it directly: python scripts/bootstrap.py serve
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def environment(purpose: str) -> str:
    """The environment's Python. It is filled again only when its pins change."""
    home, pins = ROOT / f".venv-{purpose}", ROOT / "requirements" / f"{purpose}.txt"
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp, digest = home / "pins.sha256", hashlib.sha256(pins.read_bytes() + sys.version.encode()).hexdigest()
    if not (stamp.exists() and stamp.read_text() == digest):
        print(f"Installing the pinned packages into {home.name}", file=sys.stderr)
        venv.create(home, clear=True, with_pip=True)
        options = ["--quiet", "--no-deps", "--disable-pip-version-check"]
        options += ["--no-compile"] if purpose == "test" else []  # quicker in all, but slower to a first page
        subprocess.run([python, "-m", "pip", "install", *options, "--requirement", pins], check=True)
        stamp.write_text(digest)
    return str(python)


def serve(arguments: list[str]) -> int:
    python = environment("serve")
    os.environ["PYTHONPATH"] = str(ROOT)
    command = [python, "-m", "explorer", "serve", *arguments]
    if os.name != "nt":  # so that signals reach the server itself
        os.execv(python, command)
    return subprocess.call(command)


def test(arguments: list[str]) -> int:
    python = environment("test")
    if not any(map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))):
        subprocess.call([python, "-m", "playwright", "install", "chromium"])  # the tests say so if this fails
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # two test processes already fill a small machine
    checks = [
        ["ruff", "check"],
        ["ruff", "format", "--check"],
        ["mypy"],
        ["pytest", "-n", "2", "--dist", "worksteal", *arguments],
    ]
    return max(abs(subprocess.call([python, "-m", *check], cwd=ROOT)) for check in checks)


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("Python 3.11 or later is needed.")
    try:
        sys.exit({"serve": serve, "test": test}[sys.argv[1]](sys.argv[2:]))
    except subprocess.CalledProcessError:
        sys.exit("The environment could not be made; the reason is above.")
