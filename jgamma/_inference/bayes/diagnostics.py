"""Whether chains can be trusted, by the measures of Vehtari et al. (2021)."""

import numpy as np
import pandas as pd
import scipy

from jgamma._numerics.arrays import Floats
from jgamma._wording import brief

_R_HAT, _SIZE_PER_CHAIN = 1.01, 100


@np.errstate(all="ignore")
def mixing(draws: Floats) -> dict[str, Floats]:
    """The bulk `ess` and the `r_hat` of each parameter, from an array (chain, draw, parameter)."""
    from numpyro.diagnostics import effective_sample_size, gelman_rubin

    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    bulk, tails = _normal_scores(split), _normal_scores(np.abs(split - np.median(split, (0, 1))))
    # Antithetic chains can make the estimate of the size as large as they please, or negative.
    size, most = effective_sample_size(bulk), bulk[..., 0].size * np.log10(bulk[..., 0].size)
    return {
        "ess": np.where(size < 0, most, np.minimum(size, most)),
        "r_hat": np.maximum(gelman_rubin(bulk), gelman_rubin(tails)),
    }


def doubts(table: pd.DataFrame, divergences: int, chains: int, draws: int) -> list[str]:
    """Each reason not to trust the draws, with its remedy. `table` has `mixing`'s columns."""
    found = []
    if divergences:
        found.append(
            f"{divergences} of {chains * draws} transitions diverged, so the draws may miss a part "
            "of the posterior. Raise target_accept towards 1, give tighter priors, or use a "
            "simpler model."
        )
    if unmixed := list(table.index[~(table["r_hat"] <= _R_HAT)]):
        found.append(
            f"R-hat is above {_R_HAT} for {brief(unmixed)}, at most {table['r_hat'].max():.3f}, so "
            "the chains disagree. Raise warmup and draws; if it stays, the posterior may have "
            "several modes, so give tighter priors or use a simpler model."
        )
    if scarce := list(table.index[table["ess"] < _SIZE_PER_CHAIN * chains]):
        # At the threshold itself, R-hat would often pass 1.01 by chance.
        needed = 3 * draws * _SIZE_PER_CHAIN * chains / table["ess"].min()
        found.append(
            f"The effective sample size is small for {brief(scarce)}, at least "
            f"{table['ess'].min():.0f}, so their intervals are rough. Use "
            f"draws={100 * int(np.ceil(needed / 100))}."
        )
    return found


def _normal_scores(draws: Floats) -> Floats:
    ranks = pd.DataFrame(draws.reshape(-1, draws.shape[-1])).rank().to_numpy()
    return scipy.special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)
