"""For the examples in docstrings, which tests/conftest.py does not reach."""

import pytest


@pytest.fixture(autouse=True)
def _keep_examples_out_of_the_users_files(request, tmp_path_factory, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch.setenv("CONFSET_CACHE_DIR", str(tmp_path_factory.getbasetemp() / "examples-cache"))
        monkeypatch.chdir(tmp_path_factory.mktemp("example"))
