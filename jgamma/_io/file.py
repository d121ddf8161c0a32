"""The file around a saved fit: strict JSON with a format version, written atomically."""

import contextlib
import json
import os
import reprlib
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

import numpy as np

Document: TypeAlias = dict[str, Any]
PathLike: TypeAlias = str | os.PathLike[str]

# Raise this with any change that an earlier release would misread, and add a step to `migrate`.
VERSION = 3
_FORMAT = "jgamma"
# A message may quote the file, and is cut at this many characters.
_CAUSE = 1000


def write(path: PathLike, kind: str, content: Document) -> None:
    """Write the file, so that readers see the old one or the new one, and never a part."""
    document = {"format": _FORMAT, "version": VERSION, "kind": kind, "content": content}
    text = json.dumps(document, allow_nan=False, separators=(",", ":"))
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {path}: there is no folder {target.parent}")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: PathLike) -> tuple[Any, int, Any]:
    """The kind, the format version and the content."""
    raw = Path(path).expanduser().read_bytes()
    try:
        document = json.loads(raw, parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        if _FORMAT.encode() in raw[:32] or not raw.strip():
            raise ValueError(f"{path} is truncated or damaged; copy or save it again") from error
        document = None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise ValueError(f"{path} is not a jgamma file; load reads only what fit.save wrote")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} is damaged: its format version is {reprlib.repr(version)}")
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, but this release reads up to {VERSION}; "
            "upgrade jgamma"
        )
    return document.get("kind"), version, document.get("content")


@contextlib.contextmanager
def refusing(context: str) -> Iterator[None]:
    """Turn any failure to make sense of a file's content into a `ValueError` that starts so."""
    try:
        with np.errstate(all="ignore"):
            yield
    except KeyError as error:
        raise ValueError(f"{context}: it lacks or misnames {str(error)[:_CAUSE]}") from error
    # pandas, NumPy and formulaic raise errors of many types at values that they do not expect.
    except Exception as error:
        raise ValueError(f"{context}: {str(error)[:_CAUSE] or type(error).__name__}") from error


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not JSON")
