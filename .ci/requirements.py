"""Print the required dependencies, and those of the extras that are named, one to a line."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = [item for name in sys.argv[1:] for item in project["optional-dependencies"][name]]
for requirement in project["dependencies"] + extras:
    if not requirement.startswith("skpanel"):
        print(requirement)
