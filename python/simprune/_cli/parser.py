"""The commands and their options."""

import argparse
from collections.abc import Callable

from simprune._asked.requests import DEFAULT_MAX_POINTS, ORDERS
from simprune._kernel import __version__
from simprune._paper.tables import TITLES

from . import paper_commands, study_commands, templates

_EPILOG = """exit codes:
  0    done (also when no system meets the thresholds)
  1    failed
  2    the command line is wrong
  3    incomplete: a budget or the data ran out, or results are awaited
  130  interrupted

Start with `simprune demo` or `simprune init`."""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="simprune",
        description="Find which simulated systems meet your limits, with a stated probability.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"simprune {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(
        run: Callable[[argparse.Namespace], int], on_study: bool = True, json: bool = True
    ) -> argparse.ArgumentParser:
        summary = (run.__doc__ or "").partition("\n")[0]
        sub = commands.add_parser(
            run.__name__, help=summary, description=run.__doc__, allow_abbrev=False
        )
        sub.set_defaults(run=run)
        if on_study:
            sub.add_argument(
                "study",
                nargs="?",
                default="study.toml",
                help="the study's description (default: study.toml)",
            )
        if json:
            sub.add_argument("--json", action="store_true", help="print JSON instead of text")
        return sub

    command(templates.init).add_argument(
        "--simulator",
        choices=list(templates.SIMULATORS),
        default="python",
        help="where replications come from (default: python)",
    )
    best = command(study_commands.best)
    best.add_argument(
        "--objective",
        metavar="NAME",
        help="the constraint to make best (default: the description's)",
    )
    best.add_argument(
        "-t",
        "--limit",
        dest="thresholds",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="such as wait=10, in place of that constraint's limit in the description",
    )
    best.add_argument(
        "--gap", type=float, metavar="SHARE", help="such as 0.02, to stop within 2%% of the best"
    )
    _add_budget_options(best)
    compare = command(study_commands.compare)
    compare.add_argument(
        "-b", "--baseline", required=True, help="the label or index of the system to compare with"
    )
    compare.add_argument(
        "-m", "--measure", action="append", metavar="NAME", help="repeat for each (default: all)"
    )
    _add_within_option(compare)
    _add_budget_options(compare)
    _add_call_options(command(study_commands.check))
    tighten = command(study_commands.tighten)
    _add_call_options(tighten)
    tighten.add_argument(
        "--order", choices=ORDERS, default="equal", help="the order of preference (default: equal)"
    )
    frontier = command(study_commands.frontier)
    _add_call_options(frontier)
    frontier.add_argument(
        "--max-points",
        type=int,
        default=DEFAULT_MAX_POINTS,
        metavar="N",
        help="refuse a frontier with more candidate points (default: %(default)s)",
    )
    estimate = command(study_commands.estimate)
    _add_within_option(estimate, required=True)
    estimate.add_argument(
        "--relative", action="store_true", help="half-widths are shares of the mean"
    )
    replicate = command(study_commands.replicate)
    replicate.add_argument(
        "-n", "--count", type=int, metavar="N", help="such as 30 (default: all recorded runs)"
    )
    for sub in (estimate, replicate):
        _add_systems_option(sub)
        _add_budget_options(sub)
    _add_systems_option(command(study_commands.exclude), required=True)
    command(study_commands.restore)
    runs = command(study_commands.runs)
    _add_systems_option(runs)
    command(study_commands.intervals)
    for sub in (runs, command(study_commands.ask)):
        sub.add_argument("-o", "--output", metavar="CSV", help="write here, not to standard output")
    tell = command(study_commands.tell)
    tell.add_argument("results", help="a CSV, TSV or xlsx file of results")
    tell.add_argument(
        "--over-steps", choices=["last", "mean"], help="how to reduce a row per time step"
    )
    tell.add_argument("--step", metavar="COLUMN", help="the column of time steps")
    tell.add_argument("--metric", metavar="COLUMN", help="with a row per metric, its name")
    tell.add_argument("--value", metavar="COLUMN", help="with a row per metric, its number")
    tell.add_argument("--encoding", help="the file's code page, such as cp1252")
    tell.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the file's decimal mark: . or ,"
    )
    tell.add_argument("--sheet", help="the workbook's sheet")
    command(study_commands.status)
    report = command(study_commands.report)
    report.add_argument(
        "-o", "--output", metavar="HTML", help="default: the description's name, with .html"
    )
    report.add_argument("--title", default="Simulation study", help="the page's heading")

    demo = command(paper_commands.demo, on_study=False, json=False)
    demo.add_argument("--workers", type=int, metavar="N", help="threads (default: all cores)")
    reproduce = command(paper_commands.reproduce, on_study=False)
    reproduce.add_argument(
        "table",
        nargs="?",
        choices=list(TITLES),
        metavar="TABLE",
        help="1 to 8, or n0 for the smaller first stages of section 5.2.2 (default: all)",
    )
    size = reproduce.add_mutually_exclusive_group()
    size.add_argument(
        "--macro", type=int, metavar="N", help="macro-replications of every experiment"
    )
    size.add_argument(
        "--full",
        action="store_true",
        help="10,000 of each that takes under ten minutes on two cores",
    )
    for sub in (demo, reproduce):
        sub.add_argument("--seed", type=int, default=1, help="default: 1")
    return parser


def _add_call_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-t",
        "--thresholds",
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="such as wait=10,20,30 or wait=5:30:0.5 (from, to, step); repeat for each constraint, "
        "most important first (default: the description's thresholds)",
    )
    _add_budget_options(parser)


def _add_within_option(parser: argparse.ArgumentParser, required: bool = False) -> None:
    parser.add_argument(
        "-w",
        "--within",
        action="append",
        default=[],
        required=required,
        metavar="NAME=WIDTH",
        help="the half-width to reach, such as wait=0.2; repeat for each constraint",
    )


def _add_systems_option(parser: argparse.ArgumentParser, required: bool = False) -> None:
    parser.add_argument(
        "--system",
        action="append",
        type=lambda text: int(text) if text.lstrip("-").isdecimal() else text,
        required=required,
        help="an index or a name; repeat for each" + " (default: all)" * (not required),
    )


def _add_budget_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--max-replications", type=int, metavar="N", help="stop after this many")
    parser.add_argument("--timeout", type=float, metavar="SECONDS", help="stop after this long")
    parser.add_argument(
        "--workers", type=int, metavar="N", help="processes, or threads for a built-in model"
    )
