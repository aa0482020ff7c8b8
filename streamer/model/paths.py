"""The paper's parametric bootstrap: signals drawn from a posterior, and their first crossings."""

import numpy as np
from scipy.special import ndtr

from streamer.model.arrays import Bools, Floats
from streamer.model.member import GRID_POINTS
from streamer.model.outlook import Outlook

MOST_REFUTED = float(ndtr(1.0))
"""As in the closed form, survival rules out no more than this share of the paths."""


def draw_lives(outlook: Outlook, draws: int, rng: np.random.Generator) -> tuple[Floats, Bools]:
    """Residual lives of a lone component, and which are only lower bounds.

    Paths that are past the failure level already are dropped, since the component is not.
    """
    prior = outlook.prior
    if outlook.past_threshold[0] or outlook.outlived[0] or prior.mixture.size > 1:
        # No path decides here: strata map scores straight to life.
        lives, bounds = outlook.bounded_quantiles(rng.uniform(1e-9, 1 - 1e-9, draws))
        return lives[0], bounds[0]
    ages = np.linspace(outlook.ages[0], prior.max_age, GRID_POINTS)
    failed = rng.normal(prior.scale.failed, prior.scale.failed_sd, (draws, 1))
    excess = (draw_signals(outlook, ages, draws, rng) - failed) / prior.scale.span
    refuted = np.flatnonzero(excess[:, 0] >= 0)[: int(MOST_REFUTED * draws)]
    return first_crossings(ages - ages[0], np.delete(excess, refuted, axis=0))


def draw_signals(outlook: Outlook, ages: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """S_b(t) = μ(t) + Σ ξ_k^b φ_k(t) + r_b(t), (draws, ages), under the first member."""
    mixture, posterior = outlook.prior.mixture, outlook.posterior
    variances, axes = np.linalg.eigh(posterior.covariance[0, 0])
    root = axes * np.sqrt(np.maximum(variances, 0.0))
    states = posterior.mean[0, 0] + rng.standard_normal((draws, len(root))) @ root.T
    means, rows = (table[:, 0] for table in mixture.at(ages))
    signals = means[:, None] + rows[:, :-1] @ states[:, :-1].T
    residual = states[:, -1]
    kept = np.exp(-np.diff(ages, prepend=posterior.age[0]) / mixture.residual_lengths[0])
    for step in range(len(ages) if rows[:, -1].any() else 0):
        residual = rng.normal(kept[step] * residual, np.sqrt(max(1 - kept[step] ** 2, 0.0)))
        signals[step] += rows[step, -1] * residual
    return np.asarray(signals.T)


def first_crossings(times: Floats, excess: Floats) -> tuple[Floats, Bools]:
    """T_b = inf {t: S_b(t) ≥ D} from S − D (draws, times). Flagged, the last time, if never."""
    past = excess >= 0
    after = past.argmax(axis=1)
    before = np.maximum(after - 1, 0)
    short, over = (excess[np.arange(len(excess)), at] for at in (before, after))
    share = np.divide(short, short - over, out=np.zeros(len(short)), where=after > 0)
    never = ~past.any(axis=1)
    crossings = times[before] + share * (times[after] - times[before])
    return np.where(never, times[-1], crossings), never
