import errno

import pytest

from orbswarm.analysis.export.staging import write_all
from orbswarm.protocols.errors import InputError


def whole(path):
    path.write_text("ours")


@pytest.mark.parametrize(
    ("failure", "reported"),
    [(OSError(errno.ENOSPC, "No space left"), InputError), (KeyboardInterrupt, KeyboardInterrupt)],
)
def test_an_export_that_fails_leaves_nothing(tmp_path, failure, reported):
    def half(path):
        path.write_text("ou")
        raise failure

    with pytest.raises(reported):
        write_all(tmp_path / "new" / "folder", {"a": whole, "b": half})
    assert not list(tmp_path.iterdir())


def test_a_file_that_appears_during_the_export_is_kept(tmp_path):
    def overtaken(path):
        whole(path)
        (tmp_path / "b").write_text("theirs")

    with pytest.raises(InputError, match="b: exists already"):
        write_all(tmp_path, {"a": whole, "b": overtaken})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"b": "theirs"}


def test_a_file_in_place_of_the_folder_is_named(tmp_path):
    (tmp_path / "out").write_text("theirs")
    with pytest.raises(InputError, match="out: cannot write: Not a directory"):
        write_all(tmp_path / "out", {"a": whole})
