"""Results outside the process: the saved file, and tables for notebooks."""

from jgamma._io import fields, file, limits
from jgamma._io.fields import require
from jgamma._io.file import Document
from jgamma._io.html import as_html
from jgamma._io.labels import decode_label, encode_label
from jgamma._io.values import (
    decode_floats,
    decode_index,
    decode_symmetric,
    decode_table,
    decode_weights,
    encode_floats,
    encode_index,
    encode_symmetric,
    encode_table,
)

__all__ = [
    "Document",
    "as_html",
    "decode_floats",
    "decode_index",
    "decode_label",
    "decode_symmetric",
    "decode_table",
    "decode_weights",
    "encode_floats",
    "encode_index",
    "encode_label",
    "encode_symmetric",
    "encode_table",
    "fields",
    "file",
    "limits",
    "require",
]
