"""CONFSET_LESSONS is read as a shell would read it."""

import pytest

from explorer.content.lessons import lessons


@pytest.mark.parametrize("given", ["~/class", "$HOME/class"])
def test_the_folder_of_lessons_is_expanded(given, tmp_path, monkeypatch):
    (tmp_path / "class").mkdir()
    (tmp_path / "class/mine.md").write_text("# Mine\n## One\n```toml\ndim = 3\n```\n", encoding="utf-8")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    monkeypatch.setenv("CONFSET_LESSONS", given)
    assert lessons()["mine"].steps[0].settings == {"dim": 3}


def test_the_home_of_an_unknown_user_adds_no_lessons(monkeypatch):
    monkeypatch.delenv("CONFSET_LESSONS", raising=False)
    built_in = lessons()
    monkeypatch.setenv("CONFSET_LESSONS", "~no-such-user/class")
    assert lessons() == built_in
