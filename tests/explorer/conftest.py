import base64
import runpy

import pytest

from explorer.pages.visit import Visit
from explorer.ui.messages import Messages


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


class User:
    """A visitor who has opened a link, and sends what a browser would."""

    def __init__(self, link, model=None):
        self.visit = Visit(model=model)
        self.visit.open_link(f"1~{link}~end")
        self.messages, self.page = Messages(self.visit, print), self.visit.page
        self.scene = self.visit.scene()

    def send(self, **message):
        self.messages.handle(message)
        self.scene = self.visit.scene()
        return self.scene

    def set(self, **texts):
        return [self.send(set=name, text=text) for name, text in texts.items()][-1]

    def open(self, text, tool="file"):
        content = text.encode()
        return self.send(upload=tool, start=0, size=len(content), data=base64.b64encode(content).decode())

    def said(self, level):
        return " ".join(note.text for note in self.scene.notes if note.level == level)


@pytest.fixture
def arrive():
    return User
