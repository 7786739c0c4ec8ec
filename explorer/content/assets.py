"""Where the lessons, presets and published values are: beside the package in a checkout, inside it in a wheel."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
ROOT = _PACKAGE if (_PACKAGE / "app.py").exists() else _PACKAGE.parent
ASSETS = ROOT / "assets"
