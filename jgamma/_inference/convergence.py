"""What users are told of how a search ended."""

import warnings

from jgamma._inference.estimates import Estimates
from jgamma._optimize import Optimum, Status

TRY_POSTERIOR = " Or use fit.posterior(), which needs no maximum."


class ConvergenceWarning(RuntimeWarning):
    """A fit was returned that is not at a maximum of its likelihood."""


def convergence_message(optimum: Optimum, remedy: str, edge: str = "of the parameter space") -> str:
    """How a search ended, with the remedy unless it found the highest point."""
    if optimum.status == Status.INVALID_START:
        return (
            "The log-likelihood is not finite at any start. Check that the data, and any fixed "
            "values, are possible under the model."
        )
    if not optimum.converged:
        return (
            "No maximum was found: the likelihood is flat, or keeps rising towards an edge "
            f"{edge}. {remedy}{TRY_POSTERIOR}"
        )
    if optimum.shortfall < 1e-3:
        return optimum.status.message
    return (
        f"Converged to a local maximum. The log-likelihood is {optimum.shortfall:.3g} higher "
        f"towards an edge {edge}, so some parameters are poorly determined. {remedy}"
    )


def warn_if_unconverged(fit: Estimates) -> None:
    """Warn at the line that called the model's `fit`."""
    if not fit.converged:
        warnings.warn(fit.message, ConvergenceWarning, stacklevel=3)
