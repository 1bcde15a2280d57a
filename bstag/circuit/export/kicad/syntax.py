"""KiCad's s-expressions."""

import uuid
from typing import Any

from bstag.circuit.board.drawing import GROUND_NET

LIBRARY = "bstag"
Node = list[Any]


class Text(str):
    """A string in quotes. Any other string is a keyword."""


def dumps(node: Any, depth: int = 0) -> str:
    """Lists of up to two levels below the top take a line for each of their lists."""
    if isinstance(node, Text):
        # KiCad would expand ${NAME}, and read ~{ }, ^{ } and _{ } as markup.
        plain = "".join(c if c.isprintable() else " " for c in node).translate({123: "(", 125: ")"})
        return '"' + plain.replace("\\", "\\\\").replace('"', '\\"') + '"'
    if isinstance(node, float):
        return f"{node:z.4f}".rstrip("0").rstrip(".")
    if not isinstance(node, list | tuple):
        return str(node)
    long = depth == 0 or (depth < 3 and len(node) > 8)
    gaps = ("\n" + "  " * (depth + 1) if long and isinstance(item, list) else " " for item in node)
    inside = "".join(gap + dumps(item, depth + 1) for gap, item in zip(gaps, node, strict=True))
    return f"({inside.lstrip()})" + "\n" * (depth == 0)


def identity(*names: object) -> str:
    """A UUID that is the same whenever the names are, so that files can be compared."""
    return str(uuid.uuid5(uuid.NAMESPACE_OID, repr((LIBRARY, *names))))


def net_name(net: str) -> Text:
    """The name that KiCad gives to a net with this label on the root sheet."""
    return Text(net if net == GROUND_NET else f"/{net}")


def font(size: float, *more: Any, thickness: float | None = None) -> Node:
    stroke = [["thickness", thickness]] if thickness else []
    return ["effects", ["font", ["size", size, size], *stroke], *more]
