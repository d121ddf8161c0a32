"""The cache of compiled programs on disk. If it fails, the program is simply compiled again.

A file holds a checksum and then a pickle with machine code in it. Whoever could write one could run
anything as the user, so a folder or a file that another user owns or may write is ignored.
"""

import contextlib
import hashlib
import os
import pickle
import re
import stat
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs
from jax.experimental import serialize_executable
from jax.stages import Compiled

# A program takes up to a megabyte or so.
MAX_BYTES = 256 * 2**20
# Eviction deletes only these, as the folder may hold other files. A draft is a temporary file,
# which stays behind if its process is killed.
_OUR_FILE = re.compile(r"[0-9a-f]{64}\.(program|\w+\.draft)")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def path_of(make_key: Callable[[], str | None]) -> Path | None:
    """The file for a program, or None if it is not to be cached or the folder cannot be trusted."""
    chosen = os.environ.get("JGAMMA_CACHE_DIR", "")
    if chosen.strip().lower() == "off" or (key := make_key()) is None:
        return None
    try:
        folder = Path(chosen or platformdirs.user_cache_dir("jgamma", appauthor=False)).expanduser()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return folder / f"{key}.program" if _is_private(folder.stat()) else None
    except (OSError, RuntimeError):  # RuntimeError comes from a user without a home folder
        return None


def read(path: Path, device: Any) -> Compiled | None:
    """The program in the file, or None if the file is missing, damaged or not to be trusted."""
    # XLA and pickle may raise anything, and the remedy is always to compile.
    with contextlib.suppress(Exception):
        with open(path, "rb", opener=_open_without_waiting) as file:
            status = os.fstat(file.fileno())
            if not (stat.S_ISREG(status.st_mode) and _is_private(status)):
                return None
            checksum, content = file.read(_CHECKSUM_BYTES), file.read(MAX_BYTES)
        if checksum != _checksum(path, content):
            return None
        with contextlib.suppress(OSError):  # a read-only cache can still be read
            os.utime(path)
        serialized, inputs, outputs = pickle.loads(zlib.decompress(content))
        if b"lapack_" in serialized:
            _link_lapack(device)
        return serialize_executable.deserialize_and_load(
            serialized, inputs, outputs, device.client, [device]
        )
    return None


def write(path: Path, compiled: Compiled) -> None:
    """Cache the program if possible. The write is atomic, so no process sees part of a file."""
    with contextlib.suppress(Exception):
        content = zlib.compress(pickle.dumps(serialize_executable.serialize(compiled)), level=1)
        descriptor, draft = tempfile.mkstemp(".draft", f"{path.stem}.", path.parent)
        try:
            with open(descriptor, "wb") as file:
                file.write(_checksum(path, content) + content)
            os.replace(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)
        _evict(path.parent)


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # Windows guards the user's own folders by other means
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _open_without_waiting(path: str, flags: int) -> int:
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0))  # in case it is a pipe


def _checksum(path: Path, content: bytes) -> bytes:
    """The digest of the file's name and content, so that a renamed file counts as damaged."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _link_lapack(device: Any) -> None:
    """Make JAX load LAPACK, without which a cached program that calls it would crash.

    JAX does so only when it lowers a call to LAPACK, and a cached program is never lowered. The
    call must be lowered for the program's device: for a GPU, JAX would load another library.
    """
    with jax.default_device(device):
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1))


def _evict(folder: Path) -> None:
    """Delete the least recently used files, until the rest fit in `MAX_BYTES`."""
    files = []
    for path in folder.iterdir():
        if _OUR_FILE.fullmatch(path.name):
            with contextlib.suppress(OSError):  # another process may be deleting too
                status = path.stat()
                files.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > MAX_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
