"""Convergence diagnostics of MCMC, as in Vehtari et al. (2021)."""

import numpy as np
import pandas as pd
import scipy

from jgamma._numerics.arrays import Floats
from jgamma._wording import brief

_MAX_R_HAT, _MIN_ESS_PER_CHAIN = 1.01, 100


@np.errstate(all="ignore")
def mixing(draws: Floats) -> dict[str, Floats]:
    """The bulk `ess` and the `r_hat` of each parameter, from an array (chain, draw, parameter)."""
    from numpyro.diagnostics import effective_sample_size, gelman_rubin

    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    bulk, tails = _normal_scores(split), _normal_scores(np.abs(split - np.median(split, (0, 1))))
    # Antithetic chains can make the estimated size arbitrarily large, or negative, so it is capped.
    size, cap = effective_sample_size(bulk), bulk[..., 0].size * np.log10(bulk[..., 0].size)
    return {
        "ess": np.where(size < 0, cap, np.minimum(size, cap)),
        "r_hat": np.maximum(gelman_rubin(bulk), gelman_rubin(tails)),
    }


def warning_messages(table: pd.DataFrame, divergences: int, chains: int, draws: int) -> list[str]:
    """Each reason not to trust the draws, with its remedy. `table` has `mixing`'s columns."""
    messages = []
    if divergences:
        messages.append(
            f"{divergences} of {chains * draws} transitions diverged, so the draws may miss a part "
            "of the posterior. Raise target_accept towards 1, give tighter priors, or use a "
            "simpler model."
        )
    if unmixed := list(table.index[~(table["r_hat"] <= _MAX_R_HAT)]):
        messages.append(
            f"R-hat is above {_MAX_R_HAT} for {brief(unmixed)}, at most "
            f"{table['r_hat'].max():.3f}, so the chains disagree. Raise warmup and draws; if it "
            "stays, the posterior may have several modes, so give tighter priors or use a simpler "
            "model."
        )
    if scarce := list(table.index[table["ess"] < _MIN_ESS_PER_CHAIN * chains]):
        # Aim at three times the threshold. At the threshold, R-hat often exceeds 1.01 by chance.
        needed = 3 * draws * _MIN_ESS_PER_CHAIN * chains / table["ess"].min()
        messages.append(
            f"The effective sample size is small for {brief(scarce)}, at least "
            f"{table['ess'].min():.0f}, so their intervals are rough. Use "
            f"draws={100 * int(np.ceil(needed / 100))}."
        )
    return messages


def _normal_scores(draws: Floats) -> Floats:
    ranks = pd.DataFrame(draws.reshape(-1, draws.shape[-1])).rank().to_numpy()
    return scipy.special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)
