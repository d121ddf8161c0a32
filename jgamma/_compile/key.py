"""The cache key of a program: a digest of everything that its machine code depends on."""

import dataclasses
import functools
import hashlib
import importlib.metadata
import os
import platform
import re
import sys
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import jax
import jaxlib
import numpy as np

from jgamma import _at_import

_PACKAGE = Path(_at_import.__file__).parent
_PLAIN = (type(None), bool, int, float, str, np.generic, np.dtype)
_CONTAINERS = (tuple, list, dict, type(None))
# The fields of /proc/cpuinfo that identify a processor, on x86 and on ARM. Others, such as the
# clock speed, change as it runs.
_CPU_FIELDS = ("vendor_id", "cpu family", "model", "flags", "Features", "CPU ")
_JAX_CACHE = re.compile("jax_(compilation|persistent)_cache_")


class _UncacheableError(Exception):
    """The program depends on code that the key cannot describe."""


def cache_key(device: Any, *description: Any) -> str | None:
    """The key for a function and its arguments' types, or None if it must not be cached."""
    try:
        parts = _describe(description), _source_digest(), _environment(device)
    except (_UncacheableError, OSError):
        return None
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _describe(value: Any) -> Any:
    """The value as nested lists of text, the same in every process."""
    if isinstance(value, _PLAIN):
        # NumPy's printing of a scalar depends on the user's options.
        return repr((type(value), value.item() if isinstance(value, np.generic) else value))
    if isinstance(value, jax.tree_util.PyTreeDef):
        if (node := value.node_data()) and not _has_ordered_leaves(node[0]):
            raise _UncacheableError
        return _describe((node, value.children()))
    if isinstance(value, tuple | list):
        return [_describe(type(value)), *map(_describe, value)]
    if isinstance(value, type | FunctionType | ModuleType):
        name = value.__name__
        if not isinstance(value, ModuleType):
            name = f"{value.__module__}.{value.__qualname__}"
        # A lambda or a closure has "<" in its name, and the name does not identify it.
        if value in _CONTAINERS or (name.startswith("jgamma.") and "<" not in name):
            return name
    elif dataclasses.is_dataclass(value):
        return _describe(
            (type(value), *(getattr(value, f.name) for f in dataclasses.fields(value)))
        )
    raise _UncacheableError


def _has_ordered_leaves(node: type) -> bool:
    """Whether a pytree class flattens its leaves in the same order in every process.

    A class with its own `tree_flatten` may use any order. NumPyro's distributions, and so ours, use
    the order of a set, which changes with the hash seed of the process.
    """
    is_plain = node in _CONTAINERS or issubclass(node, tuple) or dataclasses.is_dataclass(node)
    return is_plain and not hasattr(node, "tree_flatten")


def _source_digest() -> str:
    sources = sorted(_PACKAGE.rglob("*.py"))
    digest = _digest_of(tuple(sources))
    # After an edit or an upgrade, a process that is still running has other code than the files.
    changes = (s.st_mtime if os.name == "nt" else s.st_ctime for s in map(Path.stat, sources))
    is_replaced = os.stat(_at_import.__file__).st_ino != _at_import.INODE
    if is_replaced or max(changes, default=np.inf) >= _at_import.TIME:
        raise _UncacheableError
    return digest


@functools.cache
def _digest_of(sources: tuple[Path, ...]) -> str:
    digest = hashlib.sha256()
    for path in sources:
        digest.update(bytes(path.relative_to(_PACKAGE)) + b"\0" + path.read_bytes())
    return digest.hexdigest()


def _environment(device: Any) -> list[Any]:
    versions = [sys.version, *(module.__version__ for module in (jax, jaxlib, np))]
    versions.append(_numpyro_version())
    back_end = [device.platform, device.client.platform_version, device.device_kind, device.id]
    # XLA divides a loop among as many threads as the process may use.
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # XLA reads its flags once, and they may have been set or restored since.
    flags = [_at_import.XLA_FLAGS, os.environ.get("XLA_FLAGS")]
    # The settings of JAX's own cache do not change the code.
    settings = [item for item in jax.config.values.items() if not _JAX_CACHE.match(item[0])]
    return [versions, back_end, _processor(), cores, flags, sorted(settings)]


@functools.cache
def _processor() -> list[str]:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    features = sorted({line for line in lines if line.startswith(_CPU_FIELDS)})
    # Where the features cannot be read, a program serves only the machine that compiled it.
    return [platform.system(), platform.machine(), *(features or platform.uname())]


@functools.cache
def _numpyro_version() -> str:
    """NumPyro's version, read from its metadata because importing it takes a second."""
    return importlib.metadata.version("numpyro")
