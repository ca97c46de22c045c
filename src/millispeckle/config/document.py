"""Read a YAML file into mappings, lists and text, however an editor saved it.

Unquoted values stay `Plain` text here. Only the schema knows whether `010` or `no` is a name, a
number or a switch, so `config.layers` settles that.
"""

import codecs
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from millispeckle.errors import InputError

MAX_BYTES = 4 * 2**20
MAX_VALUES = 250_000
MAX_VALUE_LENGTH = 4096
MAX_KEY_LENGTH = 500
_DEEPEST = 30
COMMAND_LINE = "--config"
"""The name of the document that holds the settings from the command line."""

# UTF-32's marks start with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNTAGGED = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "seq", "map")}
_REMEDIES = {
    r"'\t'": "indent with spaces, not tabs",
    "over the limit": "keep arrays in data files",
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


def read_document(path: str | Path) -> Document:
    """Parse a config file. Duplicate keys are an error."""
    path = Path(path)
    name = str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
    text = _read_text(path)
    builder = _Builder(name)
    # Parsing that many would take a while, and they can be counted without it.
    if len(re.findall(r"[,\[{]|[-:]\s", re.sub(r"(?m)(^|\s)#.*", "", text))) > MAX_VALUES:
        raise InputError(f"{name}: more than {MAX_VALUES} values; keep arrays in data files")
    try:
        root = yaml.compose(text, Loader=_Loader)
        data = None if root is None else builder.build(root, "")
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(name, error)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(
            f"{name}:{line}: holds the control character {error.character:#04x}; remove it"
        ) from None
    except (ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{name}: not valid YAML ({error}); put text with backslashes in single quotes"
        ) from None
    except RecursionError:
        raise InputError(f"{name}: nested without end; remove the alias that refers to itself") from None
    if not isinstance(data, dict):
        found = "is empty" if not data else "has no `key: value` lines at its top level"
        raise InputError(f"{name}: the config {found}; `millispeckle init DIR` writes one to start from")
    return Document(name, path.absolute().parent, data, builder.lines)


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the config ({error.strerror}); give a YAML file") from None
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    # Bytes of a legacy code page do no harm in a comment. `_Builder` refuses them anywhere else.
    text = raw.decode(encoding or "utf-8", errors="replace").lstrip("\ufeff")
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


class _Loader(yaml.BaseLoader):
    """Stops where the nesting or the number of values passes its limit, and not at the file's end."""

    depth = count = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth, self.count = self.depth + 1, self.count + 1
        if self.depth > _DEEPEST or self.count > MAX_VALUES:
            problem = f"over the limit of {_DEEPEST} levels or {MAX_VALUES} values"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=self.peek_event().start_mark)
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


class _Builder:
    """Turns YAML's nodes into Python values, and notes the line of each key."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.lines: dict[str, int] = {}
        self.count = self.characters = 0

    def build(self, node: yaml.Node, key: str) -> Any:
        self.count += 1
        if self.count > MAX_VALUES:
            raise self._error(node, f"more than {MAX_VALUES} values once aliases are expanded; use fewer")
        if len(key) > MAX_KEY_LENGTH:
            raise self._error(
                node,
                f"{key:.60}...: the key is over the limit of {MAX_KEY_LENGTH} characters; shorten it, or "
                "remove the alias that refers to itself",
            )
        if node.tag not in _UNTAGGED:
            raise self._error(node, f"{key}: the tag {node.tag} is not read; remove it")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            for index, item in enumerate(node.value):
                self.lines[f"{key}[{index}]"] = item.start_mark.line + 1
            self.characters += len(key) * len(node.value)
            return [self.build(item, f"{key}[{index}]") for index, item in enumerate(node.value)]
        self.characters += len(node.value)
        if len(node.value) > MAX_VALUE_LENGTH or self.characters > 4 * MAX_BYTES:
            limit = f"{MAX_VALUE_LENGTH} characters, or {4 * MAX_BYTES // 2**20} MiB in all"
            raise self._error(node, f"'{node.value:.40}...' passes the limit of {limit}; shorten it")
        if re.search("[\0\ud800-\udfff]", node.value):
            raise self._error(
                node, f"{key}: an escape stands for no letter; put text with backslashes in single quotes"
            )
        if "\ufffd" in node.value:
            raise self._error(node, f"'{node.value:.60}' is not in UTF-8 or UTF-16; save the file as UTF-8")
        quoted = isinstance(node, yaml.ScalarNode) and node.style
        return node.value if quoted else Plain(node.value)

    def _mapping(self, node: yaml.MappingNode, parent: str) -> dict[str, Any]:
        inherited: dict[str, Any] = {}
        own: dict[str, Any] = {}
        first_line: dict[str, int] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._error(key_node, "a key is a list or a mapping; write `key: value`")
            name = str(self.build(key_node, parent))
            key = f"{parent}.{name}" if parent else name
            if name in first_line:
                raise self._error(
                    key_node, f"{key}: duplicate key, first on line {first_line[name]}; keep one"
                )
            first_line[name] = self.lines[key] = key_node.start_mark.line + 1
            if name == "<<":
                inherited = self._inherited(value_node, parent)
            else:
                own[name] = self.build(value_node, key)
        return inherited | own

    def _inherited(self, node: yaml.Node, parent: str) -> dict[str, Any]:
        """YAML's merge key, where the first mapping wins."""
        merged: dict[str, Any] = {}
        for item in reversed(node.value) if isinstance(node, yaml.SequenceNode) else [node]:
            if not isinstance(item, yaml.MappingNode):
                raise self._error(node, "<< takes a mapping or a list of them; write `<<: *name`")
            merged |= self.build(item, parent)
        return merged

    def _error(self, node: yaml.Node, text: str) -> InputError:
        return InputError(f"{self.name}:{node.start_mark.line + 1}: {text}")
