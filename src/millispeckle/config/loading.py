"""From config files to a validated `Config`, and from a section to the files it reads."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from millispeckle.config.base import Section
from millispeckle.config.document import COMMAND_LINE, MAX_VALUES, Document, Plain, read_document
from millispeckle.config.experiment import Experiment
from millispeckle.config.layers import anchored, forms, merged, typed
from millispeckle.config.locating import located
from millispeckle.config.sweep import at_its_point, points
from millispeckle.config.wavefronts import SYNTHETIC_RATE_HZ
from millispeckle.config.workflow import Config
from millispeckle.errors import InputError
from millispeckle.limits import MAX_EXPERIMENTS

Paths = str | Path | Sequence[str | Path]


def load_config(paths: Paths, overrides: Mapping[str, Any] | None = None) -> Config:
    """Read config files, each laid over the one before, and then `overrides` from the command line."""
    return build_config(read_documents(paths, overrides))


def read_documents(paths: Paths, overrides: Mapping[str, Any] | None = None) -> list[Document]:
    """The layers of a config, lowest first."""
    documents = [read_document(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    if overrides:
        documents.append(
            Document(COMMAND_LINE, Path.cwd(), _as_plain(overrides), dict.fromkeys(_keys(overrides), 0))
        )
    return documents


def build_config(documents: Sequence[Document]) -> Config:
    """Merge the layers, apply `defaults` under each experiment, and validate."""
    data: dict[str, Any] = {}
    for document in documents:
        data = merged(data, _typed_layer(document), Config)
    defaults, wavefronts, experiments = (
        data.get(key, {}) for key in ("defaults", "wavefronts", "experiments")
    )
    expanded: dict[str, Any] = {}
    try:
        if isinstance(defaults, Mapping) and isinstance(experiments, Mapping):
            _check_size(defaults, experiments)
            for name, own in experiments.items():
                expanded |= points(name, merged(defaults, {} if own is None else own, Experiment))
            _check_size(defaults, expanded)
            sources = wavefronts if isinstance(wavefronts, Mapping) else {}
            groups = data["combine"].values() if isinstance(data.get("combine"), Mapping) else ()
            parts = [name for group in groups if isinstance(group, list) for name in group]
            data["experiments"] = {
                name: _completed(keys, sources, name in parts) for name, keys in expanded.items()
            }
        return Config.from_dict(data)
    except InputError as error:
        # A mistake under `defaults` comes up once for each experiment.
        lines = (located(at_its_point(line, expanded), documents) for line in str(error).splitlines())
        firsts = {line.partition(" (in the sweep")[0]: line for line in reversed(list(lines))}
        raise InputError("\n".join(reversed(firsts.values()))) from None


def _check_size(defaults: Any, experiments: Mapping[str, Any]) -> None:
    """Each experiment gets a copy of `defaults`."""

    def values(item: Any) -> int:
        inner = item.values() if isinstance(item, Mapping) else item if isinstance(item, list) else ()
        return 1 + sum(map(values, inner))

    if len(experiments) > MAX_EXPERIMENTS or len(experiments) * values(defaults) > MAX_VALUES:
        limits = f"{MAX_EXPERIMENTS:,} experiments, or {MAX_VALUES:,} values with `defaults` under each"
        raise InputError(f"experiments: over the limit of {limits}; split the config")


def _typed_layer(document: Document) -> dict[str, Any]:
    layer = typed(document.data, Config, document.folder)
    layer["defaults"] = typed(document.data.get("defaults"), Experiment, document.folder)
    if isinstance(layer.get("results"), str) and layer["results"].strip():
        # Snakemake knows a file by its path, so a relative one lets the whole folder be moved.
        results = Path(anchored(layer["results"], document.folder)).resolve()
        layer["results"] = str(
            results.relative_to(Path.cwd()) if results.is_relative_to(Path.cwd()) else results
        )
    # A heading with nothing under it sets nothing.
    headings = ("defaults", "wavefronts", "experiments", "combine", "execution", "figures")
    return {key: value for key, value in layer.items() if value is not None or key not in headings}


def _completed(keys: Any, sources: Mapping[str, Any], combined: bool) -> Any:
    """An experiment takes the only wavefronts, and a forecast their rate. With `psf`, null is no record."""
    if not isinstance(keys, Mapping):
        return keys
    if (
        len(sources) == 1
        and keys.get("wavefronts") is None
        and not (keys.get("psf") and "wavefronts" in keys)
    ):
        keys = {**keys, "wavefronts": next(iter(sources))}
    if keys.get("scan") is None and (combined or keys.get("injection") is not None):  # these rest on a search
        keys = {**keys, "scan": {}}
    source = sources.get(str(keys.get("wavefronts")))
    if isinstance(keys.get("forecast"), Mapping) and isinstance(source, Mapping):
        rate = SYNTHETIC_RATE_HZ if "synthetic" in source else source.get("frame_rate_hz")
        keys = {**keys, "forecast": {"sensor_rate_hz": rate, **keys["forecast"]}}
    return keys


def _as_plain(value: Any) -> Any:
    """Snakemake hands nested `--config` values over as text."""
    if isinstance(value, Mapping):
        return {str(key): _as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_plain(item) for item in value]
    return Plain(value) if isinstance(value, str | int | float | Path) else value


def _keys(data: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in data.items():
        yield f"{prefix}{key}"
        if isinstance(value, Mapping):
            yield from _keys(value, f"{prefix}{key}.")


def input_paths(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """(key, path) of every file, folder or glob that a section refers to, at any depth."""
    prefix = f"{key}." if key else ""
    if isinstance(value, Section):
        for name, item in value:
            if isinstance(item, str) and Path in forms(type(value).model_fields[name]):
                yield prefix + name, item
            else:
                yield from input_paths(item, prefix + name)
    elif isinstance(value, Mapping):
        for name, item in value.items():
            yield from input_paths(item, prefix + name)
    elif isinstance(value, list | tuple):
        for index, item in enumerate(value):
            yield from input_paths(item, f"{key}[{index}]")


def files_at(path: str) -> list[str]:
    """The files that a path stands for: itself, a folder's or a glob's, and those that they link to."""
    from millispeckle.files.linking import files_behind

    files = [str(file) for file in files_behind(path)]
    return [path, *files[1:]] if Path(path).is_file() else files
