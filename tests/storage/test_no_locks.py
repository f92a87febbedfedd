"""A file system without locks is named as the cause."""

import errno
import os

import pytest

import simprune as sp

fcntl = pytest.importorskip("fcntl", reason="Windows always has locks")


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_it_is_not_blamed_on_another_writer(tmp_path, monkeypatch, code):
    def study(name):
        return sp.Study(
            sp.models.Normal([0]), constraints=[sp.AtMost("y1", 1)], path=tmp_path / name
        )

    def refuse(*_):
        raise OSError(code, os.strerror(code))

    study("old").close()
    monkeypatch.setattr(fcntl, "lockf", refuse)
    for name in ("old", "new"):
        with pytest.raises(sp.StudyFileError, match="may not support locks"):
            study(name)
    assert os.listdir(tmp_path) == ["old"]
