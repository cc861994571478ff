"""The posterior's mean and spread by Hamiltonian Monte Carlo, where it is far from normal.

Indoors, RSSI gives a range to within a factor of two. The most probable layout then fits the
shadowing, and the curvature there says little of the error. The mean errs less.
"""

from dataclasses import dataclass, replace

import numpy as np

from orbswarm.launch.localise.fitting import Fit, factor
from orbswarm.launch.localise.learning import Blur, learn
from orbswarm.launch.localise.priors import OFFSET, SLACK
from orbswarm.physics.arrays import Floats

LARGE = 500
"""Beyond this many sites there is time for only a brief walk."""

_WORK = 3_000_000  # rows times paths: a few seconds
_OVERHEAD_ROWS = 1500
_MOST_PATHS, _FEWEST_PATHS, _BRIEF_PATHS = 150, 45, 27
_CAUTION = 3.0  # real shadowing is correlated between links, so their evidence is overcounted
_LEAPS = 12
_ACCEPTANCE = 0.7
_STAGES = 3
_METRIC_BLUR = 2.0  # the metric rounds off short links so much more than the model does


@dataclass(frozen=True)
class Walk:
    end: Fit
    states: Floats
    """A column for each step that was kept."""
    misfits: Floats
    """The readings' negative log likelihood at each of them."""


def explore(starts: list[Fit]) -> list[Walk]:
    """Walks from each start in turn, as many and as long as the size allows."""
    rows = len(starts[0].terms.error) + _OVERHEAD_ROWS
    if starts[0].model.survey.count > LARGE:
        return [_walk(start, _BRIEF_PATHS, 0) for start in starts]
    walks = max(4 if 4 * rows * _MOST_PATHS <= _WORK else 2, len(starts))
    paths = int(np.clip(_WORK // (walks * rows), _FEWEST_PATHS, _MOST_PATHS))
    return [_walk(starts[seed % len(starts)], paths, seed) for seed in range(walks)]


def _walk(fit: Fit, paths: int, seed: int) -> Walk:
    """The first third of the paths tunes their step, the metric and the scales, and is dropped."""
    rng, model = np.random.default_rng(seed), fit.model
    exact = Blur(np.zeros_like(fit.terms.error), np.zeros_like(model.priors.target), np.zeros(1))
    step, stage = 0.5 * len(fit.state) ** -0.25, paths // (3 * _STAGES)
    states, misfits = [], []
    for path in range(paths):
        tuning = path < _STAGES * stage
        if path % stage == 0 and path <= _STAGES * stage:
            blurred = replace(fit.scales, near=_METRIC_BLUR * fit.scales.near)
            root = factor(model, fit.state, blurred, model.terms(fit.state, blurred))
            fit = replace(fit, root=root)
        fit, chance = _leap(fit, step * rng.uniform(0.6, 1.2), rng)
        step *= np.exp((0.7 if tuning else 0.1) * (chance - _ACCEPTANCE))
        scales = learn(model, fit.state, fit.scales, fit.terms, exact)
        # One draw of a few anchors, or of one offset, says too little of their spread.
        scales.groups[[OFFSET, SLACK]] = fit.scales.groups[[OFFSET, SLACK]]
        fit = replace(fit, scales=scales, terms=model.terms(fit.state, scales))
        if not tuning:
            states.append(fit.state)
            misfits.append(fit.terms.misfit)
    return Walk(fit, np.column_stack(states), np.array(misfits))


def chances(walks: list[Walk]) -> Floats:
    """How likely each walk is to be in the right basin, by misfits that are themselves noisy."""
    blocks = np.array([[part.mean() for part in np.array_split(w.misfits, 6)] for w in walks])
    misfit, variance = blocks.mean(axis=1), 2 * blocks.var(axis=1, ddof=1).mean() / 6
    weight = np.exp((misfit.min() - misfit) / (_CAUTION * np.sqrt(1 + np.pi * variance / 8)))
    return weight / weight.sum()


def _leap(fit: Fit, step: float, rng: np.random.Generator) -> tuple[Fit, float]:
    """One leapfrog path, in coordinates that the fit's root whitens, and its chance."""
    state, terms, root = fit.state, fit.terms, fit.root
    momentum = rng.standard_normal(len(state))
    energy = terms.cost + momentum @ momentum / 2
    force = -root.whiten(terms.gradient)
    for _ in range(_LEAPS):
        momentum += step / 2 * force
        state = state + step * root.colour(momentum)
        terms = fit.model.terms(state, fit.scales)
        force = -root.whiten(terms.gradient)
        momentum += step / 2 * force
        rise = terms.cost + momentum @ momentum / 2 - energy
        if not rise < 1e3:
            return fit, 0.0
    chance = float(np.exp(-max(float(rise), 0.0)))
    return (replace(fit, state=state, terms=terms) if rng.random() < chance else fit), chance
