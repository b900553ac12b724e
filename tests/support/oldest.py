"""Print each lower bound of the project's dependencies as a constraint for pip."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    text = (Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8")
    project = tomllib.loads(text)["project"]
    extras = project["optional-dependencies"]
    for need in (*project["dependencies"], *extras["s3"], *extras["slurm"]):
        if bound := re.match(r"([\w-]+)(?:\[.*\])?>=([\w.]+)", need):
            print(f"{bound[1]}=={bound[2]}")
