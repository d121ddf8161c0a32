"""How analysis functions compile: on a few standard sizes, cheaply, and once for all processes."""

from jgamma._compile.padding import on_blocks, padded, padded_coarsely
from jgamma._compile.program import evaluate, one_shot, repeated

__all__ = ["evaluate", "on_blocks", "one_shot", "padded", "padded_coarsely", "repeated"]
