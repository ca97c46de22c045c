"""Print pip constraints that hold each requirement of pyproject.toml at its lower bound."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
# The executors are Snakemake's own plug-ins, and ask for newer libraries than this package does.
left_out = ("cluster", "compare", "dev")
extras = [lines for name, lines in project["optional-dependencies"].items() if name not in left_out]
for requirement in map(Requirement, sum(extras, project["dependencies"])):
    (lowest,) = (bound.version for bound in requirement.specifier if bound.operator == ">=")
    print(f"{requirement.name}=={lowest}")
