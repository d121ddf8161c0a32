"""Opening a saved fit."""

from typing import Any

from jgamma import abtest, dkr, garma, mle, survival
from jgamma._saving import file

_KINDS: dict[str, Any] = {
    kind._kind: kind for kind in (mle.Fit, garma.Fit, dkr.Fit, survival.Fit, abtest.Report)
}


def load(path: file.PathLike) -> Any:
    """Open what `save` wrote, in this release or an earlier one. It runs no code from the file.

    Returns
    -------
    mle.Fit, garma.Fit, dkr.Fit, survival.Fit or abtest.Report
        Of the kind that was saved.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, not from jgamma, or from a later release.
    """
    kind, content = file.read(path)
    if not isinstance(kind, str) or kind not in _KINDS:
        raise ValueError(f"{path} holds a {kind!r}, which this release lacks; upgrade jgamma")
    try:
        return _KINDS[kind](**_KINDS[kind]._fields_from(content))
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks or misnames {error}") from error
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from error
