"""Opening a saved fit."""

import reprlib
from typing import Any

# Each kind of fit makes itself known as it is defined.
from jgamma import abtest, dkr, garma, glm, mle, survival  # noqa: F401
from jgamma._inference import load_posterior
from jgamma._io import file, require
from jgamma._io.migrate import migrate
from jgamma.glm._layout import name_of


def load(path: file.PathLike, *, family: Any = None) -> Any:
    """The result that `save` wrote, in this release or an earlier one. It runs no code from it.

    Parameters
    ----------
    family : callable, optional
        For a `glm` model of a NumPyro distribution, that distribution. Without it the fit has its
        estimates and their errors, but cannot predict.

    Returns
    -------
    mle.Fit, glm.Fit, garma.Fit, dkr.Fit, survival.Fit, a posterior of one, or abtest.Report
        Of the kind that was saved.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, not from jgamma, from a later release, or beyond the
        limits of a saved file, which are far above real use and are checked before any work.
    """
    kind, version, content = file.read(path)
    kinds: dict[str, Any] = mle.Fit._kinds | {
        kind._kind: kind for kind in (abtest.Report, mle.Posterior)
    }
    if not isinstance(kind, str) or kind not in kinds:
        raise ValueError(
            f"{path} holds a {reprlib.repr(kind)}, which this release lacks; upgrade jgamma, or "
            "first import the module that defines it"
        )
    damaged = f"{path} is damaged, or beyond the limits of a saved file"
    with file.refusing(damaged):
        require(isinstance(content, dict), "it has no content")
        content = migrate(kind, version, content)
        (fit := content.get("fit", content))["distribution"] = family
    if family is not None and name_of(family) != fit.get("family"):
        raise ValueError(
            f"{path} holds a fit of {reprlib.repr(fit.get('family'))}, but family is "
            f"{name_of(family)!r}; give the distribution that was fitted, under that name"
        )
    with file.refusing(damaged):
        if kinds[kind] is mle.Posterior:
            return load_posterior(content)
        return kinds[kind](**kinds[kind]._fields_from(content))
