"""`init`, `inspect`, and what `run` hands to Snakemake."""

import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from snakemake.cli import parse_args

from millispeckle.cli import launch, main
from millispeckle.config.loading import load_config
from millispeckle.errors import InputError


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)
    assert main(["init", "."]) == 0
    return tmp_path


def test_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out.endswith(f"millispeckle {version('millispeckle')}\n")


def test_init_makes_the_folder_and_says_what_to_type(capsys):
    assert main(["init", "a b/été"]) == 0
    assert "cd 'a b/été'\n  millispeckle run config.yaml" in capsys.readouterr().out
    assert list(load_config("a b/été/config.yaml").experiments) == ["first"]


def test_init_for_the_tutorial_writes_both_files_or_neither(capsys):
    assert main(["init", "night", "--tutorial"]) == 0
    assert "python observe.py data" in capsys.readouterr().out
    Path("night/config.yaml").unlink()
    assert main(["init", "night", "--tutorial"]) == 1
    assert [path.name for path in Path("night").iterdir()] == ["observe.py"]


def test_init_never_overwrites(capsys):
    Path("config.yaml").write_text("mine")
    assert main(["init", "."]) == main(["init", "config.yaml"]) == 1
    assert Path("config.yaml").read_text() == "mine"
    assert re.fullmatch("error: .*exists already.*\nerror: cannot write .*\n", capsys.readouterr().err)


def test_the_commented_lines_of_the_starter_are_a_valid_config():
    text = re.sub(r"(?m)^  # (mine:|on_sky:|  )", r"  \1", Path("config.yaml").read_text(encoding="utf-8"))
    Path("config.yaml").write_text(text, encoding="utf-8")
    config = load_config("config.yaml")
    assert Path(config.source("on_sky").path).name == "residuals.fits"
    assert config.experiments["on_sky"].scan.step == 0.5


def test_inspect_describes_a_file_or_says_why_not(capsys):
    np.save("screens.npy", np.random.default_rng(1).normal(size=(50, 16, 16)))
    assert main(["inspect", "screens.npy"]) == 0
    assert re.search(r"path: .*screens\.npy", capsys.readouterr().out)
    assert main(["inspect", "absent.fits"]) == 1
    assert re.match(r"error: .*absent\.fits", capsys.readouterr().err)


def as_snakemake_reads(*options):
    command = launch.snakemake_command(Path("config.yaml"), options)
    return parse_args(command[command.index("snakemake") + 1 :])[1]


def test_run_uses_the_checkout_its_default_profile_and_all_cores(repository):
    read = as_snakemake_reads()
    assert Path(read.snakefile) == repository / "Snakefile"
    assert (read.cores, read.rerun_incomplete) == (as_snakemake_reads("--cores", "all").cores, True)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--cores", "7"], {"cores": 7}),
        (["-c7"], {"cores": 7}),
        (["-j", "7"], {"cores": None, "jobs": 7}),
        (["figures", "-n"], {"targets": ["figures"], "dryrun": True}),
        (["--config", "seed=2", "--", "figures"], {"targets": ["figures"], "config": ["seed=2"]}),
        (["--config", "seed=2", "--cores", "7", "figures"], {"targets": ["figures"], "config": ["seed=2"]}),
        (["--profile", "slurm"], {"executor": "slurm", "retries": 2, "rerun_incomplete": True}),
        (["--profile=profiles/generic", "-j7"], {"executor": "cluster-generic", "jobs": 7, "cores": 1}),
    ],
)
def test_run_passes_options_on(options, expected):
    read = as_snakemake_reads(*options)
    assert {key: getattr(read, key) for key in expected} == expected


def test_a_second_configfile_is_laid_over_the_first():
    assert [Path(path).suffix for path in as_snakemake_reads("--configfile", "b.yaml").configfile] == [
        ".json",
        ".yaml",
    ]


def test_a_profile_of_the_user_wins_over_the_bundled_one():
    Path("slurm").mkdir()
    Path("slurm/config.yaml").write_text("retries: 9\n")
    assert as_snakemake_reads("--profile", "slurm").retries == 9


def test_a_missing_plugin_gives_the_install_command(monkeypatch):
    monkeypatch.setattr(launch, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install snakemake-executor-plugin-slurm"):
        as_snakemake_reads("--profile", "slurm")


def test_run_with_a_missing_config_leaves_nothing_behind(folder, capsys):
    assert main(["run", "absent.yaml"]) == 1
    assert "absent.yaml: cannot read the config" in capsys.readouterr().err
    assert [path.name for path in folder.iterdir()] == ["config.yaml"]


def run(*arguments):
    command = [sys.executable, "-m", "millispeckle.cli", "run", *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def test_run_reads_a_config_from_notepad():
    text = Path("config.yaml").read_text(encoding="utf-8").replace("  first:", "  β Pic:")
    Path("l'été 100%.yaml").write_text(text, encoding="utf-16", newline="\r\n")
    done = run("l'été 100%.yaml", "--dry-run", "--config", "results=out")
    assert done.returncode == 0, done.stdout
    assert "out/β Pic/summary.nc" in done.stdout and "exp1" not in done.stdout


def test_a_mistake_prints_a_few_lines_and_starts_no_job():
    Path("mine.yaml").write_text("wavefronts:\n  mine: {path: absent.fits}\nexperiments: {a: }\n")
    done = run("mine.yaml")
    assert done.returncode == 1 and len(done.stdout.splitlines()) <= 5
    assert re.search(r"error: mine.yaml:2: wavefronts.mine.path: .*absent\.fits", done.stdout)
    assert not Path("results").exists()
