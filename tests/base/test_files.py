"""Files that another program holds, as Windows reports it."""

import errno
import os

import pytest

from stssm._base import files


def hold(monkeypatch, attempts):
    """Refuse the next `attempts` replacements."""
    replace, refusals = os.replace, iter(range(attempts))

    def refusing(source, target):
        if next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied", str(source), None, str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)


def test_a_file_held_for_a_moment_is_written(tmp_path, monkeypatch):
    hold(monkeypatch, 3)
    files.write_text(tmp_path / "survey.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"]


def test_a_file_held_for_good_is_named_and_kept(tmp_path, monkeypatch):
    files.write_text(tmp_path / "survey.csv", "old")
    hold(monkeypatch, 1000)
    with pytest.raises(PermissionError, match="Excel") as caught:
        files.write_text(tmp_path / "survey.csv", "new")
    assert caught.value.filename == str(tmp_path / "survey.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_missing_folder_is_reported_by_the_real_name(tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        files.write_text(tmp_path / "absent" / "survey.csv", "new")
    assert caught.value.filename == str(tmp_path / "absent" / "survey.csv")
