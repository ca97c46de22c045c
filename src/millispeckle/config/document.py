"""Read a YAML file into mappings, lists and text, however an editor saved it.

Unquoted values stay `Plain` text here. Only the schema knows whether `010` or `no` is a name, a
number or a switch, so `config.layers` settles that.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import yaml

from millispeckle.errors import InputError

MAX_BYTES = 4 * 2**20
MAX_VALUES = 250_000
MAX_VALUE_LENGTH = 4096
MAX_KEY_LENGTH = 500
COMMAND_LINE = "--config"
"""The name of the document that holds the settings from the command line."""

_TAG = "tag:yaml.org,2002:"
_REMEDIES = {
    r"'\t'": "indent with spaces, not tabs",
    "for merging": "write `<<: *name`",
    "for the tag": "remove the tag",
    "'`'": "remove the backticks around the text",
    "escape": "put a path with backslashes in single quotes",
    "alias": "put a value that starts with * in quotes",
    "alphabetic or numeric": "put a value that starts with * or & in quotes",
    "single document": "remove the `---` line, so that the file is one document",
    "mapping values": "line the key up with its neighbours, and quote a value that holds ': '",
    "quoted scalar": "close the quotation mark",
    "flow": "close every [ and {, and put commas between the items",
}


class Plain(str):
    """A value that was written without quotes."""


@dataclass
class Document:
    """Settings from one place: a file, or the command line."""

    name: str
    folder: Path
    data: dict[str, Any]
    lines: dict[str, int] = field(default_factory=dict)
    """The line of each key, by its full name such as `experiments.first.sources[0].x`."""


class _Loader(yaml.SafeLoader):
    """Makes mappings, lists and text, and nothing else."""

    yaml_implicit_resolvers = {"<": [(f"{_TAG}merge", re.compile("<<$"))]}  # noqa: RUF012
    yaml_constructors: ClassVar[Any] = {
        f"{_TAG}str": lambda _, node: node.value if node.style else Plain(node.value),
        f"{_TAG}seq": yaml.SafeLoader.construct_yaml_seq,
        f"{_TAG}map": yaml.SafeLoader.construct_yaml_map,
        None: yaml.SafeLoader.construct_undefined,
    }


def read_document(path: str | Path) -> Document:
    """Parse a config file. Duplicate keys are an error."""
    path = Path(path)
    name = str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
    text = _read_text(path)
    # Parsing that many would take a while, and they can be counted without it.
    if len(re.findall(r"[,\[{]|[-:]\s", re.sub(r"(?m)(^|\s)#.*", "", text))) > MAX_VALUES:
        raise InputError(f"{name}: more than {MAX_VALUES} values; keep arrays in data files")
    try:
        root = yaml.compose(text, Loader=_Loader)
        lines = _lines(root, name) if root else {}
        data = root and _Loader("").construct_document(root)
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(name, error)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(
            f"{name}:{line}: holds the control character {error.character:#04x}; remove it"
        ) from None
    except (ValueError, OverflowError) as error:
        raise InputError(f"{name}: not valid YAML ({error}); {_REMEDIES['escape']}") from None
    except RecursionError:
        raise InputError(f"{name}: nested without end; remove the alias that refers to itself") from None
    if not isinstance(data, dict):
        found = "is empty" if not data else "has no `key: value` lines at its top level"
        raise InputError(f"{name}: the config {found}; `millispeckle init DIR` writes one to start from")
    return Document(name, path.absolute().parent, data, lines)


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the config ({error.strerror}); give a YAML file") from None
    # Bytes of a legacy code page do no harm in a comment. They are refused anywhere else.
    text = raw.decode(json.detect_encoding(raw), errors="replace").lstrip("\ufeff")
    if "\0" in text or raw.startswith(b"SIMPLE  ="):
        raise InputError(f"{path}: this is not a text file; give the YAML config, which names the data files")
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"{path}: a config may hold {MAX_BYTES // 2**20} MiB at most; keep arrays in data files"
        )
    text = re.sub(r"\r+\n?", "\n", text.removesuffix("\x1a"))
    # Text pasted from a page is indented and spaced with no-break spaces, which YAML takes for letters.
    text = re.sub(r"(?m)(?:^|(?<=[:,-]))[ \xa0]+", _spaces, text)
    if text.lstrip().startswith("{"):  # JSON, where tabs may indent
        text = text.replace("\t", " ")
    # PyYAML refuses a tab even after a value.
    return re.sub(r"(?m)(?<=[^\t ])[\t ]++(?=#|$)|(?<=:)\t[\t ]*|^[\t ]++(?=#|$)", _spaces, text)


def _spaces(found: re.Match[str]) -> str:
    return " " * len(found[0])


def _syntax_message(name: str, error: yaml.MarkedYAMLError) -> str:
    cause = ", ".join(part for part in (error.context, error.problem) if part)
    remedy = next(
        (remedy for sign, remedy in _REMEDIES.items() if sign in cause),
        "check the indentation, and that each key is followed by a colon and a space",
    )
    # What was left open is at fault, not the place where the parser gave up.
    unclosed = any(sign in cause for sign in ("flow", "quoted scalar", "simple key"))
    mark = (error.context_mark if unclosed else None) or error.problem_mark
    return f"{name}:{mark.line + 1 if mark else 1}: not valid YAML ({cause}); {remedy}"


def _lines(root: yaml.Node, name: str) -> dict[str, int]:
    """The line of each key. PyYAML would take the last of two keys, and knows no limits."""
    lines = {}
    for count, (key, line, fault) in enumerate(_entries(root, "", 1)):
        if count > MAX_VALUES:
            fault = f"more than {MAX_VALUES} values once aliases are expanded; use fewer"
        if fault:
            raise InputError(f"{name}:{line}: {key:.100}: {fault}")
        lines[key] = line
    return lines


def _entries(node: yaml.Node, key: str, line: int) -> Iterator[tuple[str, int, str | None]]:
    """The full key, the line and any fault of a node and of all within it, with aliases written out."""
    yield key, line, _fault(key, node.value if isinstance(node, yaml.ScalarNode) else "")
    if isinstance(node, yaml.SequenceNode):
        for index, item in enumerate(node.value):
            yield from _entries(item, f"{key}[{index}]", item.start_mark.line + 1)
    first: dict[str, int] = {}
    for name, item in node.value if isinstance(node, yaml.MappingNode) else ():
        at = name.start_mark.line + 1
        if not isinstance(name, yaml.ScalarNode):
            yield key, at, "a key is a list or a mapping; write `key: value`"
        inner = f"{key}.{name.value}" if key else name.value
        if inner in first:
            yield inner, at, f"duplicate key, first on line {first[inner]}; keep one"
        first[inner] = at
        yield from _entries(item, key, line) if name.value == "<<" else _entries(item, inner, at)


def _fault(key: str, text: str) -> str | None:
    if len(key) > MAX_KEY_LENGTH:
        return (
            f"the key is over the limit of {MAX_KEY_LENGTH} characters; shorten it, or remove the alias "
            "that refers to itself"
        )
    if len(text) > MAX_VALUE_LENGTH:
        return f"the value is over the limit of {MAX_VALUE_LENGTH} characters; shorten it"
    if re.search("[\0\ud800-\udfff]", key + text):
        return f"an escape stands for no letter; {_REMEDIES['escape']}"
    return "this is not in UTF-8 or UTF-16; save the file as UTF-8" if "\ufffd" in key + text else None
