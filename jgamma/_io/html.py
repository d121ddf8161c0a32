"""Results as HTML, for notebooks."""

import html

import pandas as pd


def as_html(*parts: str | pd.DataFrame) -> str:
    """The HTML of paragraphs and tables, with all their text escaped."""
    shown = (
        f"<p>{html.escape(part)}</p>"
        if isinstance(part, str)
        else part.to_html(escape=True, border=0)
        for part in parts
    )
    # These classes keep a notebook from reading a label between dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(shown)}</div>'
