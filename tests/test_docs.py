"""The manual is true: its commands run or at least exist, its examples run, its links lead on."""

import contextlib
import json
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest
import typer

from sim.cli.app import app

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/**/*.md"))]
BSTAG = typer.main.get_command(app)

FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
CALL = re.compile(r"^\s*(?:\$ )?(?:\w+=\S+ )*(?:\S*/)?bstag (.*)", re.MULTILINE)
SHELLS = ("sh", "bash", "shell", "console")


def read(page):
    return page.read_text(encoding="utf-8")


def calls_in(script):
    """The arguments of each `bstag …` in a script, up to any comment, pipe or redirection."""
    for line in CALL.findall(script.replace("\\\n", " ")):
        words = shlex.split(line, comments=True)
        ends = [i for i, word in enumerate(words) if re.match(r"[|&;]|\d?>", word)]
        yield words[: min(ends, default=len(words))]


def calls_in_blocks(text, languages):
    blocks = (body for language, body in FENCE.findall(text) if language in languages)
    return [call for body in blocks for call in calls_in(body)]


def unknown_words(call):
    """The commands and flags of this call that bstag does not have."""
    command, words = BSTAG, list(call)
    while hasattr(command, "commands") and words and re.match("[a-z]", words[0]):
        names = re.split(r"\\?\|", words.pop(0))  # as in `bstag board info|stop`
        if unknown := set(names) - set(command.commands):
            return sorted(unknown)
        command = command.commands[names[0]]
    flags = {flag for option in command.params for flag in option.opts + option.secondary_opts}
    used = (match[1] for word in words if (match := re.match(r"\[?(--?[a-z][\w-]*)", word)))
    return [flag for flag in used if flag not in {*flags, "--help", "-h"}]


def every_command(command=BSTAG, path=()):
    yield path
    for name, child in getattr(command, "commands", {}).items():
        yield from every_command(child, (*path, name))


def test_the_checker_finds_mistakes():
    script = "$ bstag board set 1 --prot x \\\n --json | jq -r .state  # --not\nbstag bored\nls -l"
    assert [unknown_words(call) for call in calls_in(script)] == [["--prot"], ["bored"]]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_and_flag_exists(page):
    text = read(page)
    inline = re.findall(r"`(bstag [^`]*)`", FENCE.sub("", text))
    calls = calls_in_blocks(text, SHELLS) + [span.split()[1:] for span in inline]
    assert not {shlex.join(call): wrong for call in calls if (wrong := unknown_words(call))}


@pytest.mark.parametrize("path", list(every_command()), ids=" ".join)
def test_every_help_has_a_true_example(cli, path):
    outcome = cli(*path, "--help")
    assert not re.search(r"\w\.\.\.$", outcome.out.partition("Commands:")[2], re.MULTILINE)
    examples = " ".join(outcome.out.split()).partition("Example")[2]
    calls = [call.partition("Example")[0].split() for call in examples.split("bstag ")[1:]]
    assert any(tuple(call[: len(path)]) == path for call in calls)
    assert not [word for call in calls for word in unknown_words(call)]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", read(page)))
    broken = []
    for link in re.findall(r'(?:\]\(|src=")([^)"\s]+)', prose):
        if re.match(r"\w+:", link):
            continue
        name, _, anchor = unquote(link).partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_readme_leads_to_every_page():
    assert not [page.name for page in PAGES[1:] if f"docs/{page.name}" not in read(README)]


def test_the_readme_s_commands_run_in_order(cli, request):
    """Those in `sh` blocks. A virtual bench takes the place of every radio and port named."""
    calls = calls_in_blocks(read(README), ["sh"])
    assert any(call[0] == "run" for call in calls)
    with contextlib.ExitStack() as stack:
        bench = None
        for call in calls:
            words = [part for word in call for part in split_device_flag(word)]
            devices = [i for i, word in enumerate(words) if word in ("--uri", "--port")]
            if bench is None and (devices or words[0] == "virtual-bench"):
                need_bench(request)
                options = words[1:] if words[0] == "virtual-bench" else []
                bench = stack.enter_context(virtual_bench(options))
            if words[0] == "virtual-bench":
                continue
            for i in devices:
                words[i + 1] = bench[words[i].removeprefix("--")]
            outcome = cli(*words)
            assert outcome.code == 0, f"bstag {shlex.join(call)}\n{outcome.err}"


def need_bench(request):
    for tools in ("libiio", "avr_tools"):
        request.getfixturevalue(tools)


def split_device_flag(word):
    return word.split("=", 1) if word.startswith(("--uri=", "--port=")) else [word]


@contextlib.contextmanager
def virtual_bench(options):
    command = [sys.executable, "-m", "sim", "virtual-bench", *options, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as bench:
        try:
            yield json.loads(bench.stdout.readline())
        finally:
            bench.terminate()


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_examples_run(script, tmp_path, monkeypatch, capsys, request):
    if re.search("VirtualBench|BoardEmulator", read(script)):
        need_bench(request)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out or any(tmp_path.iterdir()), "it neither prints nor writes"


def test_the_manual_stays_short():
    assert sum(len(read(page).split()) for page in PAGES) < 20_000
