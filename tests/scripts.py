"""Running a script in a process of its own."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def run_as_a_user(folder, *arguments):
    """What the script prints, with JAX's default float32. It must say nothing on stderr."""
    command = [sys.executable, *arguments]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    noise = [line for line in result.stderr.splitlines() if "font cache" not in line]
    assert (result.returncode, noise) == (0, []), result.stderr[-2000:]
    return result.stdout
