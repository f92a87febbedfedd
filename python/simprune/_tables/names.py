"""How names are compared, and those that tools give to the columns that are not outputs."""

import re
import unicodedata

from .writing import unescaped

RUN = re.compile(
    r"(sim|simulation)?(run|rep|repl|replica|replicate|replication|repetition|trial)"
    r"(id|no|nr|num|number|index)?"
)
#: Numbers the runs only where nothing else does, since it may also count steps.
ITERATION = re.compile(r"iter|iteration")
STEP = re.compile(r"(time|sim)?(step|tick)")
#: Often the clock of a run, but as often an output, or a run of its own.
CLOCK = re.compile(r"steps|ticks|t|(sim|simulation|model)?time|clock|period|hour|day|week|year")
SEED = re.compile(r"(random|rand|rnd|rng|run|sim|my|the)?seed(set|no|number|value)?|rng")
METRIC = re.compile(
    r"(metric|measure|variable|output|response|statistic|kpi|indicator)(name)?|name|key"
)
VALUE = re.compile(r"value")
SUMMARY = re.compile(r"totals?|grandtotal|sum|mean|average")
_SPACING = re.compile(r"[\s_\u200b]+")


def folded(name: object) -> str:
    text = unescaped(str(name))
    return _SPACING.sub(
        "", text if text.isascii() else unicodedata.normalize("NFKC", text)
    ).casefold()


def is_like(name: object, kind: re.Pattern[str]) -> bool:
    return bool(kind.fullmatch(re.sub(r"[\[\].#-]", "", folded(name))))


def is_blank(cell: object) -> bool:
    return isinstance(cell, str) and not cell.strip()
