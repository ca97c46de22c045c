"""The Snakemake command behind `millispeckle run`."""

import argparse
import hashlib
import json
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from millispeckle.config.document import read_document
from millispeckle.errors import InputError
from millispeckle.files.atomic import atomic_path
from millispeckle.preflight import CONFIG_FILE_KEY

_CONFIGFILE = ("--configfile", "--configfiles")
_CLUSTER_PLUGINS = {
    "slurm": "snakemake_executor_plugin_slurm",
    "generic": "snakemake_executor_plugin_cluster_generic",
}


def bundle() -> Path:
    """The folder with the Snakefile: inside a wheel's package, or the checkout of an editable install."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package / "_bundle", package.parents[1]):
        if (folder / "Snakefile").is_file():
            return folder
    raise InputError(f"the workflow is missing from {package}; install the package again")


def snakemake_command(config: Path, options: Sequence[str]) -> list[str]:
    """The command that runs `config` through the bundled workflow, with the user's Snakemake options."""
    read_document(config)  # a missing or unreadable config leaves nothing behind
    given = _peek(options)
    pointer = str(_pointer(config, Path(given.directory or ".")))
    command = [sys.executable, "-P", "-m", "snakemake", "--configfile", pointer]
    has_profile = given.profile or os.environ.get("SNAKEMAKE_PROFILE")
    if not (given.cores or given.jobs or has_profile) and given.executor == "local":
        command += ["--cores", "all"]
    command += ["--logger", "millispeckle"]  # a `--logger` of the user's takes its place
    # Our last option takes one value, so a target that follows is not mistaken for a config file.
    command += ["--workflow-profile", str(bundle() / "profiles" / "default")]
    command += ["--snakefile", str(bundle() / "Snakefile")]
    for option in options:
        flag, equals, value = option.partition("=")
        for word in [flag, value] if equals and flag in ("--profile", *_CONFIGFILE) else [option]:
            command.append(_profile(word) if command[-1] == "--profile" else word)
            if word in _CONFIGFILE:  # this replaces ours, so the config has to come first in it
                command.append(pointer)
    return command


def ensure_cache(options: Sequence[str]) -> None:
    """Snakemake cannot start without a cache folder. Where the user's is read-only, it gets one here."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser(), "snakemake")
    with suppress(OSError):
        cache.mkdir(parents=True, exist_ok=True)
    if not os.access(cache, os.W_OK):
        os.environ["XDG_CACHE_HOME"] = str(
            Path(_peek(options).directory or ".", ".snakemake", "cache").absolute()
        )


def _peek(options: Sequence[str]) -> argparse.Namespace:
    """The user's options that bear on ours. Snakemake checks their values, and all the others."""
    parser = argparse.ArgumentParser(prog="millispeckle run", add_help=False, allow_abbrev=False)
    parser.add_argument("--profile")
    parser.add_argument("--cores", "-c")
    parser.add_argument("--jobs", "-j")
    parser.add_argument("--executor", "-e", default="local")
    parser.add_argument("--directory", "-d")
    return parser.parse_known_args(options)[0]


def _profile(name: str) -> str:
    """A bundled profile by its name, unless the user has a folder of that name."""
    bundled = name.removeprefix("profiles/").rstrip("/")
    if bundled not in _CLUSTER_PLUGINS or any(Path(name).glob("*.yaml")):
        return name
    if find_spec(_CLUSTER_PLUGINS[bundled]) is None:
        plugin = _CLUSTER_PLUGINS[bundled].replace("_", "-")
        raise InputError(f"the profile '{bundled}' needs a plugin; install it with `pip install {plugin}`")
    return str(bundle() / "profiles" / bundled)


def _pointer(config: Path, workdir: Path) -> Path:
    """A file that only names the config, since Snakemake's own parser fails on UTF-16 and explains little.

    It stays, because jobs on a cluster are given the same `--configfile`.
    """
    text = json.dumps({CONFIG_FILE_KEY: str(config.absolute())}, ensure_ascii=False)
    content = text.encode(errors="backslashreplace")
    path = (
        workdir.absolute()
        / ".snakemake"
        / "millispeckle"
        / f"{hashlib.sha256(content).hexdigest()[:16]}.json"
    )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as temporary:
            temporary.write_bytes(content)
    except OSError as error:
        raise InputError(
            f"cannot write in {workdir.absolute()} ({error.strerror}); run in another folder"
        ) from None
    return path
