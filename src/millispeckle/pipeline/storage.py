"""Input files that come through one of Snakemake's storage plugins.

Snakemake retrieves an input when its job starts. The plan needs the headers before that, so the files
are retrieved here, and the copies are kept.
"""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from millispeckle.config.loading import input_paths
from millispeckle.config.workflow import Config, Storage
from millispeckle.errors import InputError
from millispeckle.pipeline.digests import digest
from millispeckle.pipeline.paths import STATE_FOLDER


def retrieved(config: Config, folders: Sequence[Path], workflow: Any) -> tuple[Config, dict[str, Any]]:
    """The config with copies in place of the inputs that are not on disk, and each copy as a rule's input.

    Relative paths of the config started at one of `folders`, and start at the prefix in the storage.
    """
    default = workflow.storage_settings
    storage = config.storage
    if storage is None and default.default_storage_provider:
        storage = Storage(
            provider=default.default_storage_provider, prefix=default.default_storage_prefix or ""
        )
    if storage is None:
        return config, {}
    copies, inputs = {}, {}
    sections = [*map(config.source, config.experiments), config.experiments]
    for path in dict.fromkeys(path for _, path in input_paths(sections)):
        folder = next((folder for folder in folders if Path(path).is_relative_to(folder)), None)
        if folder and not Path(path).exists():
            query = "/".join(filter(None, (storage.prefix.rstrip("/"), str(Path(path).relative_to(folder)))))
            if flagged := _retrieve(storage.provider, query, workflow):
                copies[path] = str(Path(flagged).absolute())
                inputs[copies[path]] = flagged
            elif not any(sign in query for sign in "*?["):
                raise InputError(
                    f"storage: {path} is not on disk, and '{storage.provider}' has no {query}; "
                    "check the path and `storage.prefix`"
                )
    if not copies:
        return config, {}
    return Config.from_dict(_replaced(config.model_dump(mode="json", exclude_unset=True), copies)), inputs


def _retrieve(provider: str, query: str, workflow: Any) -> Any:
    try:
        flagged = getattr(workflow.storage_registry, provider)(query, keep_local=True)
        remote, copy = flagged.flags["storage_object"], Path(flagged)
        if not remote.exists():
            return None
        # Snakemake would keep a copy whose original was replaced by an older file, or has left a folder.
        note = STATE_FOLDER / f"stored-{digest(str(copy))}.txt"
        version = _version(remote)
        if not (copy.exists() and note.exists() and note.read_text() == version):
            _discard(copy, Path(remote.provider.local_prefix))
            workflow.async_run(remote.managed_retrieve())
            STATE_FOLDER.mkdir(parents=True, exist_ok=True)
            note.write_text(version)
    except Exception as error:  # each plugin has errors of its own
        raise InputError(
            f"storage: '{provider}' cannot retrieve {query} ({error}); "
            f"check that snakemake-storage-plugin-{provider} is installed, and its settings"
        ) from None
    return flagged


def _version(remote: Any) -> str:
    """A folder's own date and size do not show an edit to a file in it, so each file's count too."""
    inside = (
        sorted(map(str, remote.list_candidate_matches())) if hasattr(remote, "list_candidate_matches") else []
    )
    return digest(
        [(one.query, one.mtime(), one.size()) for one in (remote, *map(remote.provider.object, inside))]
    )


def _discard(copy: Path, copies: Path) -> None:
    """Never beyond the folder of `copies`, where a query with `..` could lead."""
    if copy.name != ".." and copy.parent.resolve().is_relative_to(copies.resolve()):
        shutil.rmtree(copy) if copy.is_dir() and not copy.is_symlink() else copy.unlink(missing_ok=True)


def _replaced(value: Any, copies: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _replaced(item, copies) for key, item in value.items()}
    if isinstance(value, list):
        return [_replaced(item, copies) for item in value]
    return copies.get(value, value) if isinstance(value, str) else value
