"""The figures that the paper reports, and the experiment behind each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from . import experiments
from .experiments import EPSILON, Quantities

PAPER_MACROS = 10_000


@dataclass(frozen=True, eq=False)
class Experiment:
    name: str
    run: Callable[[int], Quantities]
    #: Macro-replications by default, and in the full run.
    quick: int
    full: int = PAPER_MACROS


@dataclass(frozen=True)
class Figure:
    experiment: Experiment
    quantity: str
    #: As printed, since its last digit bounds the rounding; empty if the paper has none.
    paper: str
    note: str = ""


TITLES = {
    "1": "Table 1: one system, two constraints",
    "2": "Table 2: 100 systems, adaptive second pass",
    "3": "Table 3: surviving systems",
    "4": "Table 4: more systems",
    "5": "Table 5: smaller tolerances",
    "6": "Table 6: feasible inventory policies, from exact means",
    "7": "Table 7: feasible inventory policies on the finer grid, from exact means",
    "8": "Table 8: the inventory study",
    "n0": "Section 5.2.2: smaller first stages",
}
RATIO = "MPP REP / RF REP, %"


def _concentrated(
    systems: int, epsilon: float, n0: int, quick: int, full: int = PAPER_MACROS
) -> Experiment:
    shown = "1/sqrt(20)" if epsilon == EPSILON else epsilon
    run = partial(experiments.one_threshold, systems=systems, epsilon=epsilon, n0=n0)
    return Experiment(f"k={systems}, eps={shown}, n0={n0}", run, quick, full)


_ONE_SYSTEM = Experiment("k=1", experiments.one_system, 4000)
_CM = Experiment("CM", partial(experiments.adaptive, configuration="CM"), 2000)
_MIM = Experiment("MIM", partial(experiments.adaptive, configuration="MIM"), 2000)
_BASE = _concentrated(100, EPSILON, 20, 2000)
_INVENTORY = Experiment("inventory", experiments.inventory_passes, 5, 50)


def _figures(
    experiment: Experiment, quantities: Sequence[str], printed: str, prefix: str = ""
) -> Iterator[Figure]:
    for quantity, paper in zip(quantities, printed.split(), strict=True):
        yield Figure(experiment, prefix + quantity, paper)


_TWO_PASSES = (
    "MPP PCD",
    "RF PCD",
    "matched decisions",
    "MPP REP(1)",
    "MPP REP(2)",
    "MPP REP",
    "RF REP",
)
_ONE_PASS = ("MPP PCD", "RF PCD", "matched decisions", "MPP REP", "RF REP")
_SCENARIO = ("MPP PCD", "matched decisions", "MPP REP(1)", "MPP REP(2)", "MPP REP", "matched REP")
_BASE_FIGURES = list(_figures(_BASE, _ONE_PASS, "1.000 0.957 1.0000 2000.00 18494.24"))


def _smaller_tolerance(epsilon: float, printed: str) -> Iterator[Figure]:
    for figure in _figures(_concentrated(100, epsilon, 20, 2000), _ONE_PASS, printed):
        note = "half the errors seem uncounted in the paper" * (figure.quantity == "RF PCD")
        yield Figure(figure.experiment, figure.quantity, figure.paper, note)


SIMULATED: dict[str, list[Figure]] = {
    "1": [
        *_figures(_ONE_SYSTEM, _SCENARIO, "0.9583 1.0000 79.44 15.73 95.17 1.0000", "scenario 1: "),
        *_figures(_ONE_SYSTEM, _SCENARIO, "0.9583 1.0000 37.82 57.36 95.17 1.0000", "scenario 2: "),
        *_figures(_ONE_SYSTEM, _SCENARIO, "0.9583 1.0000 95.17 0.00 95.17 1.0000", "scenario 3: "),
        *_figures(_ONE_SYSTEM, ["RF PCD", "RF REP"], "0.9583 95.17", "scenario 3: "),
    ],
    "2": [
        *_figures(_CM, _TWO_PASSES, "1.000 0.9570 1.0000 2009.86 0.00 2009.86 18494.22"),
        *_figures(_MIM, _TWO_PASSES, "0.9922 0.9638 1.0000 6065.56 1391.22 7456.78 18494.24"),
    ],
    "3": [
        Figure(_CM, "survivors of pass 1", "1.00"),
        *_figures(_MIM, ["survivors of pass 1", "survivors of pass 2"], "10.00 1.00"),
    ],
    "4": [
        *_BASE_FIGURES,
        *_figures(
            _concentrated(1000, EPSILON, 20, 1000),
            _ONE_PASS,
            "1.000 0.954 1.0000 20000.00 268895.14",
        ),
        *_figures(
            _concentrated(10_000, EPSILON, 20, 200),
            _ONE_PASS,
            "1.000 0.956 1.0000 200000.00 3741675.70",
        ),
    ],
    "5": [
        *_BASE_FIGURES,
        *_smaller_tolerance(0.1, "1.000 0.976 1.0000 2007.47 91852.00"),
        *_smaller_tolerance(0.05, "1.000 0.975 1.0000 4713.99 366307.30"),
    ],
    "8": [
        *_figures(
            _INVENTORY,
            [*_TWO_PASSES[:5], "MPP REP(3)", *_TWO_PASSES[5:]],
            "0.966 0.964 1.0000 4648089 9123765 6210287 19982140 65293513",
        ),
        Figure(_INVENTORY, "MPP REP, survivors only", ""),
    ],
    "n0": [
        Figure(_concentrated(100, EPSILON, 10, 1000), RATIO, "3.32"),
        Figure(_concentrated(1000, EPSILON, 10, 300), RATIO, "2.00"),
        Figure(_concentrated(10_000, EPSILON, 10, 40), RATIO, "1.55"),
        Figure(_concentrated(100, 0.1, 10, 1000), RATIO, "1.37"),
        Figure(_concentrated(100, 0.05, 10, 500), RATIO, "1.33"),
        Figure(_concentrated(100, EPSILON, 5, 1000), RATIO, "1.47"),
        Figure(_concentrated(1000, EPSILON, 5, 200), RATIO, "1.47"),
        Figure(_concentrated(10_000, EPSILON, 5, 8, 2000), RATIO, "1.48"),
        Figure(_concentrated(100, 0.1, 5, 500), RATIO, "1.42"),
        Figure(_concentrated(100, 0.05, 5, 200), RATIO, "1.42"),
    ],
}

#: The thresholds on cost, and by threshold on shortage, the paper's counts.
EXACT: dict[str, tuple[list[float], dict[float, list[int]]]] = {
    "6": (
        list(range(115, 176, 5)),
        {
            0.01: [0, 31, 221, 563, 914, 1210, 1470, 1705, 1902, 2052, 2176, 2265, 2317],
            0.05: [31, 178, 526, 923, 1274, 1570, 1830, 2065, 2262, 2412, 2536, 2625, 2677],
            0.1: [74, 309, 675, 1081, 1432, 1728, 1988, 2223, 2420, 2570, 2694, 2783, 2835],
            0.15: [94, 345, 711, 1117, 1468, 1764, 2024, 2259, 2456, 2606, 2730, 2819, 2871],
            0.2: [108, 364, 730, 1136, 1487, 1783, 2043, 2278, 2475, 2625, 2749, 2838, 2890],
        },
    ),
    "7": (
        [halves / 2 for halves in range(230, 241)],
        {
            0.01: [0, 0, 0, 0, 0, 1, 5, 12, 17, 27, 31],
            0.02: [0, 0, 2, 8, 15, 23, 31, 40, 47, 61, 67],
            0.03: [6, 10, 18, 27, 36, 45, 56, 67, 77, 92, 104],
            0.04: [18, 24, 34, 44, 56, 65, 79, 91, 102, 125, 142],
            0.05: [31, 38, 49, 60, 73, 84, 99, 117, 130, 158, 178],
        },
    ),
}
