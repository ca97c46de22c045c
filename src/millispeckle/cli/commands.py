"""The command line: `init`, `run`, `follow` and `inspect`."""

import argparse
import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from millispeckle.errors import InputError
from millispeckle.version import VERSION

_RUN_EXAMPLES = """examples:
  millispeckle run config.yaml                  everything, on all cores
  millispeckle run config.yaml --dry-run        check the config and list the jobs
  millispeckle run config.yaml --verbose        with all of Snakemake's messages
  millispeckle run config.yaml --cores 2        on two cores
  millispeckle run config.yaml --profile slurm  on a cluster; `generic` is for other schedulers
"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    arguments = _parser().parse_args(argv)
    try:
        arguments.command(arguments)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="millispeckle",
        description="Fit planets and static aberrations to millisecond images and sensor telemetry.",
    )
    parser.add_argument("--version", action="version", version=f"millispeckle {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="{init,run,follow,inspect}")

    summary = "write a starter config"
    init = commands.add_parser("init", help=summary, description=summary)
    init.add_argument("folder", metavar="DIR", type=Path, help="where to write config.yaml; made if needed")
    init.add_argument(
        "--tutorial", action="store_true", help="also write observe.py, which makes the tutorial's data"
    )
    init.set_defaults(command=_init)

    summary = "run the workflow in the current folder"
    run = commands.add_parser(
        "run",
        help=summary,
        description=summary,
        usage="millispeckle run CONFIG [snakemake options]",
        epilog=_RUN_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    run.add_argument("config", metavar="CONFIG", type=Path, help="the YAML config")
    run.add_argument(
        "options", nargs=argparse.REMAINDER, default=[], help="options and targets for Snakemake"
    )
    run.set_defaults(command=_run)

    summary = "fit folders of frames and wavefronts as they are written, and keep the latest result in a file"
    follow = commands.add_parser("follow", help=summary, description=summary)
    follow.add_argument("config", metavar="CONFIG", type=Path, help="the YAML config")
    follow.add_argument("--experiment", metavar="NAME", help="which to follow, where several have frames")
    follow.add_argument(
        "--idle",
        metavar="SECONDS",
        type=float,
        default=float("inf"),
        help="stop once no file has come for so long, such as 60",
    )
    follow.set_defaults(command=_follow)

    summary = "say what a data file holds, how it would be read, and the config lines that read it"
    inspect = commands.add_parser("inspect", help=summary, description=summary)
    inspect.add_argument("path", metavar="FILE", help="a file, a folder, or a glob in quotes")
    inspect.set_defaults(command=_inspect)
    return parser


def _init(arguments: argparse.Namespace) -> None:
    folder: Path = arguments.folder
    sources = {folder / "config.yaml": Path(__file__).with_name("starter.yaml")}
    advice = "Run it with", "millispeckle run config.yaml\n\nThen open results/report.html."
    if arguments.tutorial:
        from millispeckle.cli.launch import bundle

        sources[folder / "observe.py"] = bundle() / "examples" / "tutorial" / "observe.py"
        advice = "Make the data with", "python observe.py data --as-built"
    for path in filter(os.path.lexists, sources):
        raise InputError(f"{path} exists already and was left as it is; move it, or give another folder")
    for path, source in sources.items():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as stream:
                stream.write(source.read_bytes())
        except OSError as error:
            raise InputError(f"cannot write {path} ({error.strerror}); give another folder") from None
    change_folder = "" if folder.samefile(".") else f"  cd {shlex.quote(str(folder))}\n"
    print(f"Wrote {' and '.join(map(str, sources))}. {advice[0]}:\n\n{change_folder}  {advice[1]}")


def _run(arguments: argparse.Namespace) -> None:
    from millispeckle.cli.launch import ensure_cache, snakemake_command

    command = snakemake_command(arguments.config, arguments.options)
    ensure_cache(arguments.options)
    # Snakemake takes this process's place, so that Ctrl-C and a scheduler's signals reach it.
    os.execv(command[0], command)


def _follow(arguments: argparse.Namespace) -> None:
    from millispeckle.cli.follow import follow

    follow(arguments.config, arguments.experiment, arguments.idle)


def _inspect(arguments: argparse.Namespace) -> None:
    from millispeckle.inspection import describe

    print(describe(arguments.path))
