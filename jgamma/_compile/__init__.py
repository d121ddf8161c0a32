"""How analysis functions compile: on a few standard sizes, cheaply, and once for all processes."""

from jgamma._compile.padding import on_blocks, padded, padded_coarsely
from jgamma._compile.program import compile_optimized, compile_quickly, evaluate

__all__ = [
    "compile_optimized",
    "compile_quickly",
    "evaluate",
    "on_blocks",
    "padded",
    "padded_coarsely",
]
