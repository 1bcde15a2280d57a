"""MkDocs hooks: the README as the home page, the API reference, and files that pages link to."""

import importlib
import inspect
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
PUBLIC = ("bstag", "sim", "sim.sweep", "receiver", "firmware_if")
# A link that leaves docs/, as it is written for a reader of the repository.
OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)")
NOT_IN_ANCHOR = re.compile(r"[^\w\- ]")


def on_config(config):
    """The pages stand in the order of the README's table."""
    readme = (ROOT / "README.md").read_text("utf-8")
    pages = re.findall(r"^\| \[[^]]*\]\(docs/([\w-]+\.md)\)", readme, re.MULTILINE)
    reference = [{name: f"reference/{name}.md"} for name in PUBLIC]
    # Anchors as a repository's viewer makes them, so that one link serves both.
    config.mdx_configs["toc"] = {
        "slugify": lambda text, _: NOT_IN_ANCHOR.sub("", text.lower()).replace(" ", "-")
    }
    config.nav = [{"Home": "index.md"}, *pages, {"API reference": reference}]


def on_files(files, config):
    def add(place, content):
        if files.get_file_from_path(place) is None:
            files.append(File.generated(config, place, content=content))

    def inside(match):
        path = ROOT / match[1]
        if path.name == "README.md" and path.parent == ROOT:
            return "](index.md"
        if not path.exists():
            return match[0]  # MkDocs reports it
        place = f"files/{match[1].strip('/')}.md"
        members = sorted(path.glob("*.*")) if path.is_dir() else [path]
        add(place, "\n".join(map(_listing, members)))
        return f"]({place}"

    readme = (ROOT / "README.md").read_text("utf-8")
    readme = re.sub(r"\]\((?!\w+:|#)", "](../", readme).replace("](../docs/", "](")
    add("index.md", readme)
    for page in list(files.documentation_pages()):
        page.content_string = OUTSIDE.sub(inside, page.content_string)
    for name in PUBLIC:
        add(f"reference/{name}.md", _reference(name))
    return files


def _listing(path):
    text = path.read_text("utf-8")
    return f"# {path.relative_to(ROOT).as_posix()}\n\n````{path.suffix[1:]}\n{text}````\n"


def _reference(name):
    module = importlib.import_module(name)
    things = (getattr(module, member) for member in sorted(module.__all__, key=str.lower))
    entries = (f"::: {thing.__module__}.{thing.__name__}" for thing in things)
    return "\n\n".join([f"# {name}", inspect.getdoc(module), *entries])
