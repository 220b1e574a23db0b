"""Prints constraints that hold each dependency of the core at exactly its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
for requirement in project["dependencies"]:
    if bound := re.match(r"([\w.-]+)[^;]*>=\s*([\w.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
