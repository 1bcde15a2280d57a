import errno

import pytest

from bstag.errors import InputError
from bstag.files.atomic import replacing, write_text


def test_text_is_utf8_with_its_own_line_ends(tmp_path):
    write_text(tmp_path / "new" / "a.txt", "Ω\n")
    assert [path.read_bytes() for path in (tmp_path / "new").iterdir()] == ["Ω\n".encode()]


@pytest.mark.parametrize(
    ("failure", "seen"),
    [
        (OSError(errno.ENOSPC, "No space left"), InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, failure, seen):
    path = tmp_path / "result.json"
    path.write_text("old")
    with pytest.raises(seen), replacing(path) as temporary:
        temporary.write_text("half")
        raise failure
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["old"]
