import contextlib
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bstag.errors import InputError
from bstag.files.text import MAX_TEXT_BYTES, decode_text, read_text, resolve_path

WESTERN = 'name = "Spule für 13,56 MHz"\ninductance = "2.2 µH"\n'


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, line_end):
    assert decode_text(WESTERN.replace("\n", line_end).encode(encoding), "f") == WESTERN


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('r = "50 Ω"\n', "cp1253"),
        ('r = "4.7 kΩ"\n', "cp932"),
        ('r = "50 Ω"\n', "gbk"),
        ('l = "2.2 μH"\n', "cp932"),
        ('l = "2.2 μH"\n', "gbk"),
        ('# Катушка антенны для измерения отражения\nl = "2.2 µH"\n', "cp1251"),
        ('# 天线的测量结果\nl = "2.2 μH"\n', "gbk"),
    ],
)
def test_units_survive_other_code_pages(text, encoding):
    assert decode_text(text.encode(encoding), "f").split("=")[1] == text.split("=")[1]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (pickle.dumps({"s": [1.0]}), "pickle"),
        (b"PK\x03\x04\x14\x00\x06\x00", "spreadsheet"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_what_is_not_text_is_named(data, cause):
    with pytest.raises(InputError, match=cause):
        decode_text(data, "f")


def test_a_stray_byte_does_not_spoil_utf8():
    assert decode_text("µH Ω für ".encode() + b"\xe9", "f") == "µH Ω für é"


def test_missing_file_folder_and_size_limit(tmp_path):
    with (tmp_path / "pattern.csv").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    for name, cause in [("patern.csv", "mean.*pattern.csv"), ("", "folder"), ("pattern.csv", "64")]:
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)


def test_paths_are_relative_to_their_file(tmp_path):
    assert resolve_path("a\\b.s1p", tmp_path / "tag.toml") == tmp_path / "a" / "b.s1p"
    assert resolve_path(tmp_path / "b.s1p", "elsewhere/tag.toml") == tmp_path / "b.s1p"


@given(st.binary(max_size=60))
def test_any_bytes_give_text_or_a_message(data):
    with contextlib.suppress(InputError):
        assert not {"\r", "\0", "\ufeff"} & set(decode_text(data, "f"))


def test_a_path_in_a_file_may_differ_in_letter_case(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "coil.s1p").write_text("found")
    assert resolve_path("Data\\COIL.S1P", tmp_path / "tag.toml").read_text() == "found"
    assert resolve_path("data/other.s1p", tmp_path / "tag.toml") == tmp_path / "data/other.s1p"
