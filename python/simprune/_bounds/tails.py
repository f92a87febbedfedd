"""What the systems' samples, taken together, say against the tail that a constraint assumes."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from simprune._types import Bools, Floats, Ints

#: The chance that a test speaks against outputs that the bounds fit.
FALSE_ALARM = 0.02
#: A lognormal is the heaviest tail that is measured to hold: with sigma 1, or 1.5 if "heavy". Its
#: sample skewness passes these multiples of `usual_skew` in at most these shares of samples.
_SKEW_LEVELS = ((1.0, 0.15), (2.0, 0.015))
#: Between independent samples of such a tail, the logarithm of the skewness varies at least so.
_SKEW_SPREAD = 0.3
#: Under common random numbers, no more systems than this count as independent witnesses.
_MOST_WITNESSES = 20
#: A plain t interval stands this much skewness.
_HARMLESS_SKEW = 0.4
#: So many systems are asked whether they show a second regime. This share of them must, and this
#: share of those that vary much more than the system in doubt, which is by this factor.
_PANEL, _QUORUM, _MAJORITY, _WIDER = 48, 0.2, 0.6, 1.7
#: A second regime has less than this share of the runs.
_COMMONEST = 0.3
#: Systems are compared with the panel in blocks, to bound the memory.
_BLOCK = 4096


class Samples(NamedTuple):
    """Some systems' observations of one constraint. The extremes are of the first 200 or so."""

    size: Ints
    mean: Floats
    deviation: Floats
    skewness: Floats
    least: Floats
    largest: Floats
    low: Floats
    high: Floats

    def chosen(self, systems: Bools | Ints) -> "Samples":
        if systems.dtype == np.bool_ and systems.all():
            return self
        return Samples(*(each[systems] for each in self))  # type: ignore[arg-type]

    def negated(self) -> "Samples":
        ends = -self.largest, -self.least, -self.high, -self.low
        return Samples(self.size, -self.mean, self.deviation, -self.skewness, *ends)


def usual_skew(count: Ints, is_heavy: bool) -> Floats:
    size = np.maximum(count, 20)
    if is_heavy:
        return np.asarray(np.minimum(1.25 * size**0.37, 36))
    return np.asarray(np.minimum(1.1 * np.log(size), 7.5))


def too_heavy(multiples: Floats, crn: bool) -> Bools:
    """Of skewnesses as multiples of the usual, the large ones, if they are too many for chance."""
    witnesses = float(len(multiples))
    if crn and len(multiples) > 1:
        spread = np.log(np.maximum(multiples, 0.1)).var(ddof=1) / _SKEW_SPREAD**2
        witnesses = min(_independent(len(multiples), spread), _MOST_WITNESSES)
    for multiple, chance in _SKEW_LEVELS:
        beyond = multiples > multiple
        share = int(np.count_nonzero(beyond)) / max(len(beyond), 1)
        # Chernoff's bound on the chance of so large a share.
        pairs = (share, chance), (1 - share, 1 - chance)
        surprise = witnesses * sum(seen * math.log(seen / due) for seen, due in pairs if seen)
        if share > chance and surprise > -math.log(FALSE_ALARM):
            return beyond
    return np.zeros(len(multiples), np.bool_)


def _independent(count: int, spread: float) -> float:
    """How many independent systems these are worth. Systems that share their random numbers
    differ less: `spread` is their variance, as a share of that of independent ones."""
    return count / (1 + (count - 1) * max(1 - spread, 0))


def are_skewed(samples: Samples, crn: bool, tests: int) -> bool:
    """Whether the systems' residuals, pooled, are too skewed for normal ones."""
    samples = samples.chosen(samples.size > 2)
    if not (systems := len(samples.size)):
        return False
    n = samples.size.astype(np.float64)
    precision = (n + 1) * (n + 3) / (6 * (n - 2))
    scores = samples.skewness * np.sqrt(precision)
    witnesses = 1.0
    if systems > 1:
        # Recorded runs often share their seeds unannounced, which a spread beyond chance betrays.
        term = 2 / (9 * (systems - 1))
        expected = 1.0 if crn else (1 - term - math.sqrt(term)) ** 3
        witnesses = _independent(systems, scores.var(ddof=1) / expected)
    surprise = abs(scores.mean()) * math.sqrt(witnesses)
    typical = np.mean(samples.skewness * np.sqrt(n * (n - 1)) / (n - 2))
    critical = -NormalDist().inv_cdf(FALSE_ALARM / (2 * tests))
    return bool(surprise > critical and abs(typical) > _HARMLESS_SKEW)


def unseen_regime(samples: Samples, chance: float) -> tuple[Floats, float]:
    """By system, how far a regime of high runs that others show would raise its mean, or 0; and
    the share of runs in that regime. A system must have missed it with at least `chance`."""
    systems = len(samples.size)
    rises, shares = np.zeros(systems), np.zeros(systems)
    panel = samples.chosen(np.linspace(0, systems - 1, min(systems, _PANEL)).astype(np.int64))
    quorum = max(1, math.ceil(_QUORUM * (len(panel.size) - 1)))
    skewed = np.sort(panel.deviation[panel.skewness > 0.7])
    if len(skewed) < quorum:
        return rises, math.nan
    is_calm = (_WIDER * samples.deviation < skewed[-quorum]) & np.isfinite(samples.high)
    # Where nearly all runs lie at the bottom, the others are a regime that has shown already.
    calm = np.flatnonzero(is_calm & (samples.mean - samples.least > 0.6 * samples.deviation))
    for start in range(0, len(calm), _BLOCK):
        block = calm[start : start + _BLOCK]
        own = samples.chosen(block[:, None])
        is_wider = panel.deviation > _WIDER * own.deviation
        is_jump, rise, share = _as_jumps(own, panel)
        is_jump &= is_wider
        shows = is_jump & (own.size * np.log1p(-share) > math.log(chance))
        shows &= rise > (own.high - own.mean) / 2
        found = shows.sum(axis=1) >= quorum
        found &= is_jump.sum(axis=1) >= _MAJORITY * is_wider.sum(axis=1)
        rises[block[found]] = rise[found].mean(axis=1, where=shows[found])
        shares[block[found]] = share[found].mean(axis=1, where=shows[found])
    return rises, float(np.median(shares[rises > 0])) if rises.any() else math.nan


@np.errstate(all="ignore")
def _as_jumps(own: Samples, others: Samples) -> tuple[Bools, Floats, Floats]:
    """Takes each of the others for runs like one's own, with a jump in a share of them.

    Its further variance and its skewness give that share, and the rise of the mean. Returns
    whether the picture fits, the rise and the share.
    """
    further = np.sqrt(others.deviation**2 - own.deviation**2)
    half = others.skewness * (others.deviation / further) ** 3 / 2
    root_odds = np.sqrt(half**2 + 1) - half
    rise, share = further * root_odds, root_odds**2 / (1 + root_odds**2)
    # Without its jumps the other must reach no further down than one's own runs do, or it is only
    # the same shape on a larger scale. Large jumps of varying size add half as much again.
    whole_rise = rise * np.clip(0.5 + others.deviation / own.deviation / 8, 1, 1.5)
    depth = own.mean - own.least
    # More runs reach further, unless there is a floor, which lies within about a deviation.
    allowed = depth * np.clip(1.3 * depth / own.deviation, 1.2, 2.5)
    fits = (others.mean - whole_rise - others.least < allowed) & (share < _COMMONEST)
    return fits, rise, np.where(fits, share, 0)
