"""Print pip constraints that hold what the tests need to the lowest versions in pyproject.toml."""

import re
import tomllib
from pathlib import Path

# Matplotlib 3.9 calls functions that later versions of pyparsing warn about.
INDIRECT = ["pyparsing<3.2"]


def pinned(requirement: str) -> str:
    """The requirement as an exact one, at its lower bound."""
    match = re.match(r"([\w.-]+)>=([\w.]+)", requirement)
    if match is None:
        raise ValueError(f"{requirement!r} states no lowest version")
    return f"{match[1]}=={match[2]}"


def main() -> None:
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
    project = tomllib.loads(text)["project"]
    required = project["dependencies"] + project["optional-dependencies"]["test"]
    print(*map(pinned, required), *INDIRECT, sep="\n")


if __name__ == "__main__":
    main()
