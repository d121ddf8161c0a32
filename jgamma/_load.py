"""Opening a saved fit."""

from typing import Any

# Each kind of fit makes itself known as it is defined.
from jgamma import abtest, dkr, garma, mle, survival  # noqa: F401
from jgamma._io import file


def load(path: file.PathLike) -> Any:
    """The result that `save` wrote, in this release or an earlier one. It runs no code from it.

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
    kinds: dict[str, Any] = mle.Fit._kinds | {abtest.Report._kind: abtest.Report}
    if not isinstance(kind, str) or kind not in kinds:
        raise ValueError(
            f"{path} holds a {kind!r}, which this release lacks; upgrade jgamma, or first import "
            "the module that defines it"
        )
    try:
        return kinds[kind](**kinds[kind]._fields_from(content))
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks or misnames {error}") from error
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from error
