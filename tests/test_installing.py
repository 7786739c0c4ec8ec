"""The range of platforms, the documentation site, and what a release carries."""

import re
import sys
import tomllib
from html.parser import HTMLParser

import pytest
import yaml
from packaging.specifiers import SpecifierSet

import compute
from benchmarks.served import ROOT
from scripts import bootstrap, site_hooks


@pytest.mark.parametrize(
    ("platform", "minors"),
    [
        (("glibc", "x86_64", "2.36"), [14, 13, 12, 11]),
        (("glibc", "aarch64", "2.28"), [14, 13, 12, 11]),
        (("glibc", "x86_64", "2.17"), []),
        (("Linux without glibc", "x86_64", ""), []),
        (("macOS", "x86_64", "12.7.1"), [13, 12, 11]),
        (("macOS", "arm64", "11.6"), []),
        (("Windows", "amd64", ""), [14, 13, 12, 11]),
        (("Windows", "arm64", ""), []),
    ],
)
def test_the_range_of_platforms(platform, minors):
    assert bootstrap.pythons_for(*platform) == [(3, minor) for minor in minors]


def test_the_package_declares_the_same_range():
    declared = SpecifierSet(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"])
    allowed = [(3, minor) for minor in range(30, 0, -1) if f"3.{minor}" in declared]
    assert allowed == bootstrap.pythons_for("glibc", "x86_64", "")


def test_outside_the_range_the_script_says_so_in_one_sentence(monkeypatch):
    monkeypatch.setattr(bootstrap, "this_platform", lambda: ("macOS", "x86_64", "13.1"))
    monkeypatch.setattr(bootstrap, "find_python", lambda versions: None)
    with monkeypatch.context() as patch, pytest.raises(SystemExit) as stopped:
        patch.setattr(sys, "version_info", (3, 14, 0))
        bootstrap.main("serve")
    assert str(stopped.value) == f"The explorer needs {bootstrap.RANGE}, and this is Python 3.14 on macOS 13.1, x86_64."


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == compute.__version__


class Resources(HTMLParser):
    """What a browser would load with a page."""

    def __init__(self, html):
        super().__init__()
        self.found = []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.found += [value for name, value in attributes if name == "src" or (tag, name) == ("link", "href")]


def test_the_site_builds_and_needs_no_network(python, tmp_path):
    python("-m", "mkdocs", "build", "--config-file", str(ROOT / "mkdocs.yml"), "--site-dir", str(tmp_path / "site"))
    pages = {path: path.read_text(encoding="utf-8") for path in (tmp_path / "site").rglob("*.html")}
    del pages[tmp_path / "site/404.html"]  # its links start at a server's root
    for path, html in pages.items():
        assert [name for name in Resources(html).found if not (path.parent / name).is_file()] == []
        assert "<p>```" not in html
    for sheet in (tmp_path / "site").rglob("*.css"):
        assert not re.search(r"url\(['\"]?(https?:)?//", sheet.read_text(encoding="utf-8"))
    for module in site_hooks.PUBLIC:
        html = pages[tmp_path / f"site/api/{module}.html"]
        assert [name for name in site_hooks.public_names(module) if f'id="{module}.{name}"' not in html] == []
    home = pages[tmp_path / "site/index.html"]
    manual = [path.relative_to(ROOT / "docs").with_suffix(".html") for path in (ROOT / "docs").rglob("*.md")]
    assert [page for page in manual if f'href="{page.as_posix()}"' not in home] == []
