"""What the header of a known simulation tool says about its columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from simprune._errors import InvalidValueError

from . import groups
from .names import folded
from .table import Table

NETLOGO_RUN, NETLOGO_STEP = "[run number]", "[step]"
#: Each set of names marks a header.
SIGNATURES = (
    (NETLOGO_RUN,),
    ("run", "type", "module", "name", "attrname", "attrvalue"),
    ("run", "repetition", "module"),
    ("Scenario", "Replication"),
    ("RunId", "iteration", "Step"),
    ("Statistic Name", "Rep 1"),
    ("ReplicationsRequired", "ReplicationsCompleted"),
)
NETLOGO, OMNET_RECORDS, OMNET_SHEET, JAAMSIM, MESA, ARENA, SIMIO = SIGNATURES
_SCALARS = ["module", "name", "run", "value"]


@dataclass(frozen=True)
class Tool:
    #: As in "Read as ...".
    form: str = ""
    #: The columns that the experiment set, where the file tells which those are.
    parameters: Sequence[str] | None = None
    #: The column that numbers the systems.
    system: str | None = None
    run: str | None = None
    #: Counts the runs of each system, where `run` counts those of all.
    counter: str | None = None
    step: str | None = None
    #: The columns that together name a row's metric.
    metric: Sequence[str] = ()
    #: Names the part of the model that a row's outputs belong to.
    module: str | None = None
    #: Tells apart rows that all repeat the outputs of their run.
    agent: str | None = None
    #: Where the layout is known to tell all systems apart: their label, then their parameters.
    describing: Sequence[str] = ()


def is_marked(row: Sequence[object], signature: Sequence[str]) -> bool:
    return set(map(folded, row)).issuperset(map(folded, signature))


def require_runs(table: Table) -> None:
    """Refuses a table that is known to hold only means."""
    if all(map(table.has, SIMIO)):
        cells = table.texts(table.position(SIMIO[1]))
        counts = [int(found[0]) for cell in cells if (found := re.match(r"\d+", cell))]
        if (most := max(counts, default=0)) > 1:
            raise InvalidValueError(
                f"{table.title} is Simio's table of scenarios, where each row is a mean of "
                f"{'up to ' * (min(counts) < most)}{most:,} replications. Their spread is needed "
                "too: in the experiment's results, use Export Details, which writes each "
                "replication, in place of Export Summaries."
            )


def _describe_systems(table: Table, columns: Sequence[str]) -> bool:
    """As the first columns of a study's own runs do."""
    systems = groups.coded(table.texts(0))
    cells = (groups.coded(table.texts(at)) for at in range(1, len(columns) + 1))
    return groups.count(groups.joint(systems, *cells)) == groups.count(systems)


def tool_of(table: Table) -> Tool:
    def between(first: str, last: str) -> list[str] | None:
        """None if the columns have been moved about."""
        start, end = table.position(first), table.position(last)
        return list(filter(None, table.header[start + 1 : end])) if start < min(end, 2) else None

    if table.form:
        return Tool(table.form, parameters=[])
    own = [folded(name) for name in table.header if name not in ("", table.file_column)]
    if sorted(own) == _SCALARS:
        return Tool(parameters=[], metric=("module", "name"), module="module")
    if list(map(folded, table.header[:2])) == ["system", "label"] and table.has("replication"):
        describing = table.header[1 : table.position("replication")]
        if _describe_systems(table, describing):
            return Tool(describing=describing)
    if table.has(NETLOGO_RUN) and table.has(NETLOGO_STEP):
        parameters = between(NETLOGO_RUN, NETLOGO_STEP)
        return Tool("NetLogo BehaviorSpace", parameters, run=NETLOGO_RUN, step=NETLOGO_STEP)
    if all(map(table.has, OMNET_SHEET)):
        metric = ("module", "name") if table.has("name") else ()
        parameters = between("run", "repetition")
        return Tool("OMNeT++", parameters, run="repetition", metric=metric, module="module")
    if all(map(table.has, MESA)):
        agent = "AgentID" if table.has("AgentID") else None
        return Tool("Mesa", run="RunId", counter="iteration", step="Step", agent=agent)
    if all(map(table.has, JAAMSIM)):
        return Tool("JaamSim" * bool(table.summary_rows), system=table.name("Scenario"))
    return Tool("JaamSim" * bool(table.summary_rows))
