"""The paper's bounds, which assume normal outputs unless they have a support."""

from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from simprune import reference
from simprune._asked.settings import Settings
from simprune._kernel import MOMENT_WINDOW
from simprune._state.ledger import Ledger
from simprune._types import Bools, Floats, Ints
from simprune._words import joined

from .base import Bounds, Flag, Observe, mirrored_supports

_STRONG_SKEW = 1.0
#: The chance that normal outputs are called skewed, over a whole study.
_FALSE_ALARM = 0.001
_ADAPTIVE = (
    "use bounds='adaptive', or give the constraint support=(lowest, highest) if it is bounded"
)
_DOUBTS = {
    "contradicted zero variance": ("was constant in the first stage and varied later", _ADAPTIVE),
    "0/1 output": (
        "takes only the values 0 and 1, on which normal theory fails",
        "use bounds='adaptive', or give the constraint support=(0, 1)",
    ),
    "strong skew": (
        "is strongly skewed",
        "use bounds='adaptive', or average replications with batch=",
    ),
    "zero variance": (
        "had zero variance in the first stage, so was decided without evidence",
        "if it needs no simulation, give it as known=, which saves replications; "
        f"otherwise {_ADAPTIVE}",
    ),
}


class Paper(Bounds):
    name = "paper"
    weighs_doubts = False
    first_stages = (10, 20, 50, 100, 200, 500)
    pilot_rounds = 1
    doubts = _DOUBTS

    def flags(self, ledger: Ledger) -> Iterator[Flag]:
        settings = ledger.settings
        observations = ledger.kernel.counts() // settings.batch
        started = observations >= settings.n0
        for name in (each.name for each in settings.outputs if each.support is None):
            varied, non_binary = (
                ledger.field("varied", name) > 0,
                ledger.field("non_binary", name) > 0,
            )
            flat, skewness = ledger.field("variance", name) == 0, ledger.field("skewness", name)
            # Skewness is finite where the values varied within the window that `non_binary` covers.
            binary = started & np.isfinite(skewness) & ~non_binary
            yield Flag("zero variance", name, flat & ~varied)
            yield Flag("contradicted zero variance", name, flat & varied)
            yield Flag("0/1 output", name, binary)
            usable = (
                started & varied & ~binary & ~flat & (observations >= 8) & np.isfinite(skewness)
            )
            yield Flag("strong skew", name, _skewed(skewness, observations, usable, settings))

    def assumptions(self, settings: Settings) -> str:
        normal = [each.name for each in settings.outputs if each.support is None]
        if not normal:
            return "This assumes independent replications."
        batched = f" when averaged over {settings.batch} replications" if settings.batch > 1 else ""
        return (
            f"This assumes independent replications, and that {joined(normal)} "
            f"{'are' if normal[1:] else 'is'} normally distributed{batched}."
        )

    def reference_states(self, settings: Settings, observe: Observe, index: int) -> Iterator[Any]:
        state = reference.SystemState(observe, index, _setup(settings))
        while True:
            for column in range(len(settings.outputs)):
                if state.UB[column] > state.LB[column]:
                    state.update_bounds(column)
            yield state
            state.observe()

    def reference_fields(self, state: Any, column: int) -> dict[str, float]:
        return {"variance": state.S2[column]}

    def reference_passes(
        self, settings: Settings, observe: Observe, index: int, q: Sequence[Sequence[float]]
    ) -> dict[str, tuple[list[list[int]], int]]:
        setup = _setup(settings)
        by_rf, stages = reference.rf(observe, setup, q, [index])
        # The second pass has to retrieve decisions from the bounds that the first left.
        mpp = reference.MPP(observe, setup)
        mpp.run_pass([each[::2] for each in q], [index])
        by_mpp = mpp.run_pass(q, [index])
        return {"RF": (by_rf[index], stages[index]), "MPP": (by_mpp[index], mpp.states[index].r)}


def _setup(settings: Settings) -> reference.Setup:
    return reference.Setup(
        k=settings.founders,
        epsilon=[each.tolerance for each in settings.outputs],
        alpha=settings.alpha,
        n0=settings.n0,
        c=settings.c,
        crn=settings.crn,
        split=settings.split,
        fixed={column for column, each in enumerate(settings.outputs) if each.fixed is not None},
        support=mirrored_supports(settings),
    )


def _skewed(skewness: Floats, observations: Ints, usable: Bools, settings: Settings) -> Bools:
    """Strong skew that chance cannot explain, in one system or in the systems together."""
    strong = usable & (np.abs(skewness) >= _STRONG_SKEW)
    if not strong.any():
        return strong

    def scores(chosen: Bools) -> Floats:
        sizes = np.minimum(observations[chosen], max(MOMENT_WINDOW, settings.n0 + 1))
        return _normal_scores(skewness[chosen], sizes.astype(np.float64))

    def critical(tests: int) -> float:
        return -NormalDist().inv_cdf(_FALSE_ALARM / (4 * tests * len(settings.outputs)))

    flagged = np.zeros_like(strong)
    flagged[strong] = np.abs(scores(strong)) > critical(len(strong))
    typical = skewness.mean(where=usable)
    # Under common random numbers the systems are no independent witnesses.
    if abs(typical) >= _STRONG_SKEW and not settings.crn:
        pooled = scores(usable)
        if abs(pooled.sum()) / np.sqrt(len(pooled)) > critical(1):
            flagged |= strong & (skewness * typical > 0)
    return flagged


def _normal_scores(skewness: Floats, n: Floats) -> Floats:
    """D'Agostino's (1970) transform of the sample skewness: standard normal for normal data."""
    scaled = skewness * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    kurtosis = (
        3 * (n**2 + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    )
    shape = np.sqrt(2 * (kurtosis - 1)) - 1
    return np.asarray(np.arcsinh(scaled * np.sqrt((shape - 1) / 2)) / np.sqrt(0.5 * np.log(shape)))
