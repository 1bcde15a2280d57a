"""The contract that every exporter keeps."""

import pytest

from bstag.circuit import Tag, load_tag
from bstag.circuit.export import EXPORTERS, FILES, export_tag
from bstag.errors import InputError

NAME = "=1+1\n.control\n(net 9) ${HOME}"


@pytest.fixture(scope="module")
def tags(everything, random_board):
    given = Tag(frequency_hz=1e9, gamma=[1, -1])
    return [tag.replace(name=NAME) for tag in (given, everything, random_board(3, most_pins=2))]


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def write(exporter, tag, folder):
    paths = {key: folder / name for key, name in exporter.files.items()}
    exporter.write(tag, paths)
    return list(paths.values())


@pytest.mark.parametrize("exporter", EXPORTERS.values(), ids=EXPORTERS)
class TestEveryExporter:
    def test_it_writes_its_files_and_no_others(self, exporter, tags, tmp_path):
        assert exporter.applies(tags[-1])
        for number, tag in enumerate(filter(exporter.applies, tags)):
            folder = tmp_path / f"new földer {number}"
            paths = write(exporter, tag, folder)
            assert all(path.exists() for path in paths)
            for name, data in contents(folder).items():
                assert any((folder / name).is_relative_to(path) for path in paths)
                assert data.decode("utf-8").endswith("\n")

    def test_a_tag_gives_the_same_bytes_after_its_file(self, exporter, tags, tmp_path):
        for number, tag in enumerate(filter(exporter.applies, tags)):
            write(exporter, tag, first := tmp_path / f"a{number}")
            write(
                exporter, load_tag(tag.save(tmp_path / "t.toml")), second := tmp_path / f"b{number}"
            )
            assert contents(first) == contents(second)

    def test_a_name_starts_no_line_of_its_own(self, exporter, tags, tmp_path):
        write(exporter, tags[-1], tmp_path / "named")
        write(exporter, tags[-1].replace(name="plain"), tmp_path / "plain")
        named, plain = (contents(tmp_path / name) for name in ("named", "plain"))
        assert {n: text.count(b"\n") for n, text in named.items()} == {
            n: text.count(b"\n") for n, text in plain.items()
        }

    def test_a_folder_that_cannot_be_made_gives_a_message(self, exporter, tags, tmp_path):
        (tmp_path / "file").touch()
        with pytest.raises(InputError, match="cannot write"):
            write(exporter, tags[-1], tmp_path / "file")


def test_no_two_exporters_share_a_key_or_a_file():
    assert len(set(FILES.values())) == sum(len(each.files) for each in EXPORTERS.values())


def test_a_tag_gets_the_files_that_apply_to_it(tags, tmp_path):
    given, circuit, board = (set(export_tag(tag, tmp_path)) for tag in tags)
    assert given == {"tag_file", "states_file"}
    assert circuit - given == {"parts_file", "netlist_file", "transient_netlist_file"}
    assert board == set(FILES)
