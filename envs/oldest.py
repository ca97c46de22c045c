"""Print pip constraints that hold each requirement of pyproject.toml at its lower bound."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
# The other extras hold tools, and Snakemake's executors, which ask for newer libraries than we do.
extras = [project["optional-dependencies"][name] for name in ("aot", "asdf", "xrif")]
for requirement in map(Requirement, sum(extras, project["dependencies"])):
    (lowest,) = (bound.version for bound in requirement.specifier if bound.operator == ">=")
    print(f"{requirement.name}=={lowest}")
