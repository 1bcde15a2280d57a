"""KiCad itself judges the boards. Their nets are compared with the netlist and the schematic."""

import csv
import json
import os
import re
import subprocess
import zipfile
from collections import defaultdict
from pathlib import Path

import pytest

from bstag.circuit import design_tag, load_tag
from bstag.circuit.export.kicad import Kicad
from bstag.circuit.export.spice import states_netlist
from bstag.circuit.parts.catalogue import load_catalogue
from bstag.files.units import parse_quantity

PYTHON = "/usr/bin/python3"
RANDOM_TASKS = int(os.environ.get("BSTAG_RANDOM_BOARDS", 28))
HOSTILE = 'a "b" \\ ${X} ~{y}\n(net 1) 标签 ' + "W" * 300
WIRE = re.compile(r"[LR](track|via|jack)\d+|[LR](esl|esr|q|lead)_\w+")


@pytest.fixture(scope="module")
def kicad():
    """kicad(paths) gives what KiCad makes of each board."""
    if not Path(PYTHON).exists() or subprocess.run([PYTHON, "-c", "import pcbnew"]).returncode:
        pytest.skip("kicad is not installed")

    def probe(paths):
        command = [PYTHON, Path(__file__).with_name("kicad_probe.py"), *paths]
        done = subprocess.run(command, capture_output=True, text=True, timeout=3000)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return probe


def write(tag, folder):
    paths = {key: folder / name for key, name in Kicad.files.items()}
    Kicad().write(tag, paths)
    return paths


@pytest.fixture(scope="module")
def boards(kicad, random_board, tmp_path_factory):
    """Each tag with its files, and with KiCad's view of its board."""
    # A user's catalogue brings the packages that the packaged entries do not use.
    own = tmp_path_factory.mktemp("parts") / "parts.toml"
    text = (Path(load_catalogue.__code__.co_filename).parent / "catalogue.toml").read_text("utf-8")
    own.write_text(text.replace('"SC-79"', '"SOD-323"').replace('"0402"', '"0805"'), "utf-8")
    tags = [
        load_tag("board-915").replace(name=HOSTILE),
        design_tag("bank", 2, antenna="dipole", pcb={"catalogue": own}, effort=0.01).tag,
        *map(random_board, range(RANDOM_TASKS)),
    ]
    files = [write(tag, tmp_path_factory.mktemp("board")) for tag in tags]
    return list(zip(tags, files, kicad([paths["pcb_file"] for paths in files]), strict=True))


class Nets:
    """Things that are joined."""

    def __init__(self):
        self.parent = {}

    def __getitem__(self, thing):
        while (above := self.parent.setdefault(thing, thing)) != thing:
            thing = above
        return thing

    def join(self, a, b):
        self.parent[self[a]] = self[b]


def groups(net_of_pin):
    pins = defaultdict(set)
    for pin, net in net_of_pin.items():
        pins[net].add(pin)
    return set(map(frozenset, pins.values()))


def board_nets(seen):
    return {(ref, n): net for ref, part in seen["parts"].items() for n, net in part["nets"].items()}


def test_the_random_tasks_are_varied(boards):
    kinds = {(t.board.feed, t.board.switch.kind, t.board.has_isolator) for t, _, _ in boards}
    assert len(kinds) == 5
    assert {tag.board.chip.name for tag, _, _ in boards} == {"0402", "0603", "0805", "1210"}
    assert any(tag.switches > 6 and tag.board.has_isolator for tag, _, _ in boards)


def test_no_rule_is_broken_and_nothing_is_unconnected(boards):
    for tag, _, seen in boards:
        assert seen["findings"] == [], tag.name
        assert seen["refilled"] == pytest.approx([1] * len(tag.layout.planes), abs=1e-3)
        assert all(part["in_library"] for part in seen["parts"].values())


def test_kicad_would_notice(kicad, tmp_path):
    text = (path := write(load_tag("board-915"), tmp_path)["pcb_file"]).read_text("utf-8")
    spoilt = {
        "unconnected_items": re.sub(r"\n  \(via .*", "", text, count=1),
        "clearance": text.replace("(width 0.3)", "(width 0.8)"),
    }
    for finding, changed in spoilt.items():
        path.write_text(changed, "utf-8")
        assert any(f"[{finding}]" in line for line in kicad([path])[0]["findings"])


def test_the_board_has_the_nets_and_the_values_that_were_simulated(boards):
    for tag, _, seen in boards:
        lines = [line.split() for line in states_netlist(tag).split(".options")[0].splitlines()]
        nets, pins = Nets(), {("J1", "1"): "load"}
        for name, a, b, *rest in (words for words in lines if words[0] != "*"):
            if WIRE.fullmatch(name):
                nets.join(a, b)
            elif re.fullmatch(r"[RLC]\d+", name):
                pins |= {(name, "1"): a, (name, "2"): b}
                unit = {"R": "Ω", "L": "H", "C": "F"}[name[0]]
                value = parse_quantity(seen["parts"][name]["value"], unit)
                assert value == pytest.approx(float(rest[0]), abs=0)
            elif name[:3] in ("VS_", "HS_"):
                pins[name[3:], "1" if name[0] == "V" else "2"] = a if name[0] == "V" else b
            elif name.startswith("Cpin1_U"):
                pins[name[6:], "3"] = b
            elif name == "Vinduced":
                pins["J1", "2"] = b
        on_board = board_nets(seen)
        simulated = {pin: nets[node] for pin, node in pins.items()}
        assert groups(simulated) == groups({pin: on_board[pin] for pin in pins}), tag.name
        # Only the headers, and any isolators with their two capacitors, are not simulated.
        others = set(seen["parts"]) - {ref for ref, _ in pins} - {"J2", "J3"}
        isolators = -(-tag.switches // 6) * tag.board.has_isolator
        assert sorted(ref[0] for ref in others) == ["C"] * 2 * isolators + ["U"] * isolators


def test_each_pin_of_the_header_drives_its_own_switches(boards):
    for tag, _, seen in boards:
        nets = board_nets(seen)

        def through(net, letter, nets=nets):
            """The nets at the other ends of such parts; an isolator's pin n faces pin 17 − n."""
            total = 17 if letter == "U" else 3
            found = [(r, int(n)) for (r, n), at in nets.items() if at == net and r[0] == letter]
            return {nets[ref, str(total - n)] for ref, n in found}

        sections = [section for section in tag.ladder if section.switch is not None]
        for label, section in zip(tag.circuit.switch_labels(), sections, strict=True):
            line = nets["J2", str(section.switch + 2)]
            if tag.board.has_isolator:
                (line,) = through(line, "U")
            if label[0] == "U":
                assert (nets[label, "4"], nets[label, "3"], nets[label, "5"]) == (
                    line,
                    "GND",
                    "/VCC",
                )
                assert through(line, "R") == {"GND"}
            else:
                assert nets[label, "2"] in {
                    n for fed in through(line, "R") for n in through(fed, "L")
                }
                assert nets[label, "1"] == "GND" or through(nets[label, "1"], "L") == {"GND"}
                assert "GND" not in through(nets[label, "2"], "L") | through(nets[label, "2"], "R")


def parse(path):
    stack = [[]]
    for token in re.findall(r'"(?:[^"\\]|\\.)*"|[()]|[^\s()]+', path.read_text("utf-8")):
        if token == "(":
            stack.append([])
        elif token == ")":
            stack[-2].append(stack.pop())
        else:
            stack[-1].append(token.strip('"'))
    return stack[0][0]


def every(node, key):
    return [item for item in node if isinstance(item, list) and item[0] == key]


def place(node, key="at"):
    return complex(*map(float, every(node, key)[0][1:3]))


def spot(at):
    return round(at.real, 3), round(at.imag, 3)


def test_the_schematic_has_the_board_s_nets(boards):
    for tag, paths, seen in boards:
        sheet, nets, pins = parse(paths["kicad_schematic_file"]), Nets(), {}
        library = {
            s[1]: every(s, "symbol")[0] for s in every(every(sheet, "lib_symbols")[0], "symbol")
        }
        for wire in every(sheet, "wire"):
            nets.join(*(spot(complex(float(x), float(y))) for _, x, y in wire[1][1:]))
        for label in every(sheet, "label"):
            nets.join(spot(place(label)), f"/{label[1]}")
        for symbol in every(sheet, "symbol"):
            reference, turn = every(symbol, "property")[0][2], int(every(symbol, "at")[0][3]) // 90
            for pin in every(library[symbol[1][1]], "pin"):
                at = place(symbol) + (place(pin) * 1j**turn).conjugate()
                assert spot(at / 1.27) == (round(at.real / 1.27), round(at.imag / 1.27))
                pins[reference, every(pin, "number")[0][1]] = spot(at)
            if reference.startswith("#PWR"):
                nets.join(pins[reference, "1"], "GND")
            elif reference[0] != "#":
                assert seen["parts"][reference]["symbol"] == f"/{every(symbol, 'uuid')[0][1]}"
        left_open = {spot(place(mark)) for mark in every(sheet, "no_connect")}
        drawn = {
            pin: nets[at] for pin, at in pins.items() if pin[0][0] != "#" and at not in left_open
        }
        assert groups(drawn) == groups(on_board := board_nets(seen)), tag.name
        assert all(drawn[pin] == nets[net] for pin, net in on_board.items()), tag.name


def test_the_lists_have_every_part_with_its_number_and_its_place(boards):
    for _, paths, seen in boards:
        order, places = (
            list(csv.DictReader(paths[key].read_text("utf-8").splitlines()))
            for key in ("bom_file", "placement_file")
        )
        ordered = [ref for row in order for ref in row["Designator"].split(",")]
        assert sorted(ordered) == sorted(seen["parts"]) == sorted(row["Ref"] for row in places)
        assert sum(int(row["Quantity"]) for row in order) == len(ordered)
        assert len({row["MPN"] for row in order} - {""}) == len(order)
        for row in places:
            place = [float(row[key]) for key in ("PosX", "PosY", "Rot")]
            assert place == pytest.approx(seen["parts"][row["Ref"]]["place"], abs=2e-4)


def test_the_project_s_script_gives_gerber_files(boards):
    _, paths, _ = boards[0]
    done = subprocess.run([PYTHON, paths["gerber_script_file"]], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    with zipfile.ZipFile(done.stdout.strip()) as archive:
        assert len(archive.namelist()) == 8
        assert "G36*" in archive.read("tag-B_Cu.gbr").decode()  # a filled region: the plane
        holes = re.findall(r"^X", archive.read("tag.drl").decode(), re.MULTILINE)
    assert len(holes) == len(load_tag("board-915").layout.vias) + 5 + 9
