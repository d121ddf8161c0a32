"""Print what stopping an A/B test at its first decision costs, as in docs/abtest.md."""

import jax
import numpy as np

from jgamma import abtest

RATE, TRIALS_A_DAY, DAYS, EXPERIMENTS = 0.05, 1000, 30, 2000


def outcomes(effect: float, rng: np.random.Generator) -> str:
    chances = RATE * np.array([1, 1 + effect])
    successes = rng.binomial(TRIALS_A_DAY, chances, (EXPERIMENTS, DAYS, 2)).cumsum(axis=1)
    trials = TRIALS_A_DAY * np.arange(1, DAYS + 1)[:, None]
    arms = abtest.BetaArm(0.5, 0.5).update(successes, trials)
    loss, chance = map(np.asarray, (abtest.expected_loss_vs_best(arms), abtest.prob_best(arms)))
    decided = loss.min(axis=-1) <= 0.01 * np.asarray(arms.mean).mean(axis=-1)
    first = np.where(decided.any(axis=1), decided.argmax(axis=1), DAYS - 1)
    cells = [f"{effect:.0%}", f"{first.mean() + 1:.1f}"]
    for day in first, DAYS - 1:
        worse = loss.argmin(axis=-1)[np.arange(EXPERIMENTS), day] == 0
        cells.append(f"{worse.mean():.1%}, {effect * worse.mean():.2%}" if effect else "")
    sure = chance.max(axis=-1) > 0.95
    return " | ".join(["", *cells, f"{sure.any(axis=1).mean():.0%}, {sure[:, -1].mean():.0%}", ""])


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    rng = np.random.default_rng(0)
    for effect in 0, 0.02, 0.05, 0.1, 0.2:
        print(outcomes(effect, rng).strip(), flush=True)
