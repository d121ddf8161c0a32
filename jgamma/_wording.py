"""Keeping short what a message quotes, since a user's column may have any number of labels."""

from typing import Any

_ITEM, _LIST = 120, 300  # characters


def brief(value: Any) -> str:
    """The repr of a value without the middle of a long one, or that of the start of a long list."""
    if not isinstance(value, list):
        return shortened(repr(value), _LIST if isinstance(value, dict | tuple | set) else _ITEM)
    shown: list[str] = []
    for item in value:
        if sum(map(len, shown)) + 2 * len(shown) > _LIST:
            return f"[{', '.join(shown)}, and {len(value) - len(shown):,} more]"
        shown.append(shortened(repr(item)))
    return f"[{', '.join(shown)}]"


def shortened(text: str, most: int = _ITEM) -> str:
    """The text, without its middle if it has more than so many characters."""
    return text if len(text) <= most else f"{text[: most // 2]} ... {text[-most // 4 :]}"
