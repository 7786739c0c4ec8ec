import runpy

import pytest


@pytest.fixture
def printed_by(tmp_path, monkeypatch, capsys):
    """Runs a script in a scratch folder and gives its output, without the seconds that a new Python takes to start."""
    monkeypatch.chdir(tmp_path)

    def run(script):
        (tmp_path / "script.py").write_text(script, encoding="utf-8")
        capsys.readouterr()
        runpy.run_path("script.py", run_name="__main__")
        return capsys.readouterr().out

    return run
