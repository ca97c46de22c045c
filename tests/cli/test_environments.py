"""The lock, the conda environment and the citation agree with pyproject.toml."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

BENCHMARK_ONLY = ("bench", "compare")


@pytest.fixture(scope="module")
def project(repository):
    return tomllib.loads((repository / "pyproject.toml").read_text())["project"]


def by_name(lines):
    return {canonicalize_name(item.name): item for item in map(Requirement, lines)}


def test_the_lock_pins_a_version_that_satisfies_each_requirement(repository, project):
    text = (repository / "envs" / "requirements.lock").read_text()
    assert "://" not in text
    pins = [Requirement(line) for line in text.splitlines()]
    extras = [
        line
        for name, lines in project["optional-dependencies"].items()
        if name not in BENCHMARK_ONLY
        for line in lines
    ]
    for name, wanted in by_name([*project["dependencies"], *extras]).items():
        versions = [str(pin.specifier).removeprefix("==") for pin in pins if pin.name == name]
        assert versions and all(version in wanted.specifier for version in versions), name


def test_the_conda_environment_has_the_same_dependencies(repository, project):
    lines = yaml.safe_load((repository / "envs" / "environment.yaml").read_text())["dependencies"]
    lines = [*lines[:-1], *lines[-1]["pip"]]
    conda = {name.removesuffix("-base"): item.specifier for name, item in by_name(lines).items()}
    wanted = by_name([*project["dependencies"], "pip", "python" + project["requires-python"]])
    assert conda == {name: item.specifier for name, item in wanted.items()}


def test_the_conda_lock_satisfies_the_environment_from_conda_forge_alone(repository):
    wanted, lock = (
        yaml.safe_load((repository / "envs" / f"{name}.yaml").read_text())
        for name in ("environment", "linux-64.lock")
    )
    assert wanted["channels"] == lock["channels"] == ["conda-forge"]
    wanted, lock = ([*one["dependencies"][:-1], *one["dependencies"][-1]["pip"]] for one in (wanted, lock))
    pins = dict(line.replace("==", "=").split("=")[:2] for line in lock)
    for name, requirement in by_name(wanted).items():
        assert pins[name] in requirement.specifier, name


def test_the_library_imports_only_what_it_declares_and_never_snakemake(repository, project):
    extras = [line for name in ("aot", "asdf", "xrif") for line in project["optional-dependencies"][name]]
    declared = set(by_name([*project["dependencies"], *extras])) - {"snakemake"}
    owners = packages_distributions()
    for path in (repository / "src" / "millispeckle").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            modules += [node.module] if isinstance(node, ast.ImportFrom) and not node.level else []
            for top in {module.partition(".")[0] for module in modules}:
                if top != "millispeckle" and top not in sys.stdlib_module_names:
                    assert declared & set(map(canonicalize_name, owners[top])), f"{path} imports {top}"


def test_the_citation_has_the_version_and_the_licence(repository, project):
    citation = yaml.safe_load((repository / "CITATION.cff").read_text())
    assert (citation["version"], citation["license"]) == (project["version"], project["license"])
