"""TOML files of settings, and the models that check them."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import tomli_w
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from bstag.errors import InputError
from bstag.files.text import nearest, read_text

_Model = TypeVar("_Model", bound=BaseModel)
_PROBLEMS_SHOWN = 5


class Settings(BaseModel):
    """A frozen table of settings. Keys and named choices may be in any letter case."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _as_people_write(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        fields = {_fold(field.alias or name): name for name, field in cls.model_fields.items()}
        tidy: dict[str, Any] = {}
        for key, value in data.items():
            if name := fields.get(_fold(key)):
                field = cls.model_fields[name]
                key, value = field.alias or name, _tidy_value(name, value, field.annotation)
            if key in tidy:
                raise InputError(f"{key} is given twice, in different spellings. Remove one.")
            tidy[key] = value
        return tidy


def read_toml(path: str | Path) -> dict[str, Any]:
    """The tables of a TOML file in any encoding that `read_text` knows."""
    return parse_toml(read_text(path), str(path))


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """Parse TOML, with ``True`` for ``true`` and Windows paths in double quotes allowed."""
    # Text that was pasted from a web page has no-break spaces around its keys.
    text = re.sub(r"(?m)^[\w .=\xa0-]*\xa0", lambda m: m[0].replace("\xa0", " "), text)
    text = re.sub(
        r"(?im)^([\w .-]+=\s*)(true|false)(?=[ \t]*(?:#|$))", lambda m: m[1] + m[2].lower(), text
    )
    # TOML would read the \t of "data\tag.s1p" as a tab.
    text = re.sub(
        r'(?i)(?<=[\s=\[,])(?<!\\")"([^"\'\n]*\.(?:s\dp|csv|toml|txt|tsv|json|sigmf[\w-]*))"',
        lambda m: f"'{m[1]}'" if re.search(r"(?<!\\)\\(?!\\|u[0-9a-f]{4})", m[1]) else m[0],
        text,
    )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin} nests its values too deeply. Check the file.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        shown = f" in `{line:.80}`" if line else ""
        raise InputError(f"{origin} is not valid TOML: {error}{shown}. {_remedy(line)}") from None


def validate(model_class: type[_Model], data: Any, origin: str) -> _Model:
    """Check ``data`` against a model. One error names ``origin`` and what is wrong.

    >>> class Channel(Settings):
    ...     snr_db: float = 10
    >>> validate(Channel, {"SNR_dB": 3}, "a.toml")
    Channel(snr_db=3.0)
    >>> validate(Channel, {"snr": 3}, "a.toml")
    Traceback (most recent call last):
    bstag.errors.InputError: a.toml: unknown key snr. Did you mean snr_db?
    """
    try:
        return model_class.model_validate(data)
    except ValidationError as error:
        problems = _describe_all(model_class, error)
    shown = problems[:_PROBLEMS_SHOWN]
    if len(problems) > len(shown):
        shown.append(f"and {len(problems) - len(shown)} more.")
    separator = " " if len(shown) == 1 else "\n  "
    raise InputError(f"{origin}:{separator}{separator.join(shown)}")


def dump_toml(data: Mapping[str, Any]) -> str:
    """TOML text. Keys whose value is None are left out, and a complex number is ``[re, im]``."""
    return tomli_w.dumps(_storable(data))


def _storable(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _storable(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    if isinstance(value, complex):
        return [value.real, value.imag]
    return value.as_posix() if isinstance(value, Path) else value


def _fold(word: object) -> str:
    return re.sub(r"[- ]", "_", str(word).strip().casefold())


def _members(annotation: Any) -> Iterator[Any]:
    """A type and every type inside it: the arms of a union, the items of a list."""
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from _members(argument)


def _models(annotation: Any) -> list[type[BaseModel]]:
    plain = (m for m in _members(annotation) if isinstance(m, type) and not get_origin(m))
    return [member for member in plain if issubclass(member, BaseModel)]


def _tidy_value(name: str, value: Any, annotation: Any) -> Any:
    members = list(_members(annotation))
    if isinstance(value, bool) and bool not in members and (int in members or float in members):
        raise InputError(f"{name} is {str(value).lower()}. Give a number.")
    if isinstance(value, str):
        choices = (c for m in members if get_origin(m) is Literal for c in get_args(m))
        return next((c for c in choices if isinstance(c, str) and _fold(c) == _fold(value)), value)
    if type(value) in (list, tuple) and any(get_origin(m) is Literal for m in members):
        return [_tidy_value(name, item, annotation) for item in value]
    if isinstance(value, Mapping) and len(models := _models(annotation)) > 1:
        # A union of tables picks its arm by a key, before that arm can tidy the key.
        for model in models:
            for key, field in model.model_fields.items():
                if get_origin(field.annotation) is Literal:
                    value = {
                        (key if _fold(k) == key and key not in value else k): (
                            _tidy_value(key, v, field.annotation) if _fold(k) == key else v
                        )
                        for k, v in value.items()
                    }
    return value


def _describe_all(root: type[BaseModel], error: ValidationError) -> list[str]:
    """One sentence for each key. A union fails once for each arm; our own message is best."""
    problems: dict[str, str] = {}
    order = {"extra_forbidden": 0, "value_error": 1, "missing": 3}
    for problem in sorted(error.errors(), key=lambda p: order.get(p["type"], 2)):
        kind, given = problem["type"], problem["input"]
        if kind == "extra_forbidden":
            table, models = _locate(root, problem["loc"][:-1])
            key = f"{table}.{problem['loc'][-1]}".lstrip(".")
            text = f"unknown key {key}. {_key_hint(root, models, table, str(problem['loc'][-1]))}"
        else:
            key, _ = _locate(root, problem["loc"])
            if kind == "missing":
                text = f"{key} is missing. Add it."
            elif kind in ("value_error", "assertion_error"):
                text = f"{key}: {problem['ctx']['error']}".removeprefix(": ")
            elif kind in ("model_type", "model_attributes_type"):
                text = f"{key or 'the file'} is {given!r:.60}, but should be a table of keys."
            else:
                rule = re.sub(r"^\w+ should", "but should", problem["msg"])
                text = f"{key} is {given!r:.60}, {rule}."
        problems.setdefault(key, text)
    return list(problems.values())


def _locate(
    root: type[BaseModel], location: tuple[int | str, ...]
) -> tuple[str, list[type[BaseModel]]]:
    """The dotted key, without the names that pydantic gives to a union's arms, and its models."""
    key, models = "", [root]
    for part in location:
        if isinstance(part, int):
            key += f"[{part}]"
        elif fields := [m.model_fields[part] for m in models if part in m.model_fields]:
            key += f".{part}"
            models = [model for field in fields for model in _models(field.annotation)]
    return key.lstrip("."), models


def _key_hint(root: type[BaseModel], models: list[type[BaseModel]], table: str, key: str) -> str:
    valid = list(dict.fromkeys(name for model in models for name in model.model_fields))
    everywhere = {name: name for name in root.model_fields} | {
        f"{section}.{name}": name
        for section, field in root.model_fields.items()
        for model in _models(field.annotation)
        for name in model.model_fields
    }
    misplaced = [dotted for dotted, name in everywhere.items() if name == _fold(key)]
    if misplaced:
        return f"Did you mean {' or '.join(misplaced)}?"
    if guess := nearest(key, valid):
        return f"Did you mean {f'{table}.{guess}'.lstrip('.')}?"
    return f"The valid keys are {', '.join(valid)}."


def _remedy(line: str) -> str:
    if re.search("[“”„‘’]", line):
        return 'Use straight quotes (").'
    if "\\" in line:
        return "Write a path with forward slashes, or in single quotes."
    if re.search(r"=\s*[+-]?\d+,\d", line):
        return "Write decimals with a point."
    if re.search(r"=\s*[^\s\"'\[{]*\s*[^\W\d]", line):
        return 'Put text, and a number with a unit, in quotes, like "915 MHz".'
    return "Write each setting once, as key = value."
