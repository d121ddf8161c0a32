"""How analysis functions call JAX: data padded to standard sizes, and programs cached on disk."""

from jgamma._compile.device import analysis_settings
from jgamma._compile.padding import on_blocks, padded, padded_coarsely
from jgamma._compile.program import compile_optimized, compile_quickly, evaluate

__all__ = [
    "analysis_settings",
    "compile_optimized",
    "compile_quickly",
    "evaluate",
    "on_blocks",
    "padded",
    "padded_coarsely",
]
