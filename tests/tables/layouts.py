"""One small experiment, written as each tool would write it."""

import csv
import io
import itertools

import numpy as np

SYSTEMS = [{"servers": servers, "speed": speed} for servers in (1, 2) for speed in (0.5, 1.25)]
RUNS, STEPS = 4, 3
#: By system, run, step and output. Sixteenths add up exactly.
DATA = np.random.default_rng(0).integers(16, 400, (len(SYSTEMS), RUNS, STEPS, 2)) / 16
LAST, MEAN = DATA[:, :, -1], DATA.sum(axis=2) / STEPS
BY_FACTORS = {"system": ["servers", "speed"]}
PREAMBLE = [
    ["BehaviorSpace results (NetLogo 6.4.0)", "Table version 2.0"],
    ["counter.nlogo"],
    ["staffing"],
    ["03/04/2025 10:11:12:131 +0100"],
    ["min-pxcor", "max-pxcor", "min-pycor", "max-pycor"],
    [-16, 16, -16, 16],
]


def runs():
    """Each as its number from 1, its system's index, its factors, its repetition and its steps."""
    for number, (index, run) in enumerate(itertools.product(range(len(SYSTEMS)), range(RUNS)), 1):
        yield number, index, list(SYSTEMS[index].values()), run, DATA[index, run].tolist()


def text(rows, delimiter=",", **options):
    file = io.StringIO()
    csv.writer(file, delimiter=delimiter, lineterminator="\n", **options).writerows(rows)
    return file.getvalue()


def factors():
    rows = [[*own, run, *steps[-1]] for _, _, own, run, steps in runs()]
    return [["servers", "speed", "run", "wait", "cost"], *rows[::-1]]


def steps():
    rows = [
        [*own, run, step, *values]
        for _, _, own, run, each in runs()
        for step, values in enumerate(each)
    ]
    return [["servers", "speed", "replication", "time", "wait", "cost"], *rows[::-1]]


def unnumbered_steps():
    rows = [
        [*own, step, *values] for _, _, own, _, each in runs() for step, values in enumerate(each)
    ]
    return [["servers", "speed", "tick", "wait", "cost"], *rows]


def long():
    rows = [
        [*own, run, name, value]
        for _, _, own, run, each in runs()
        for name, value in zip(["wait", "cost", "status"], [*each[-1], "ok"], strict=True)
    ]
    return [["servers", "speed", "replication", "metric", "value"], *rows]


def long_steps():
    rows = [
        [*own, run, step, name, value]
        for _, _, own, run, each in runs()
        for step, values in enumerate(each)
        for name, value in zip(["wait", "cost"], values, strict=True)
    ]
    return [["servers", "speed", "replication", "at", "what", "amount"], *rows]


def mesa(every_step=False, agents=0):
    rows = [
        [run * len(SYSTEMS) + index, run, step, *own, *each[step], *[agent, agent * 3][:agents]]
        for _, index, own, run, each in runs()
        for step in (range(STEPS) if every_step else [STEPS - 1])
        for agent in range(agents or 1)
    ]
    header = ["RunId", "iteration", "Step", "servers", "speed", "wait", "cost"]
    return [
        ["", *header, *["AgentID", "wealth"][:agents]],
        *([position, *row] for position, row in enumerate(rows)),
    ]


def netlogo_table(every_step=False):
    """Runs are written as they finish."""
    rows = [
        [number, '"ring"', *own, step, *each[step]]
        for number, _, own, _, each in reversed(list(runs()))
        for step in (range(STEPS) if every_step else [STEPS - 1])
    ]
    return [*PREAMBLE, ["[run number]", "map", "servers", "speed", "[step]", "wait", "cost"], *rows]


def netlogo_sheet(every_step=False, has_steps=False):
    """From NetLogo 6.4 on, each run has a column of steps."""
    names = ["[step]"] * has_steps + ["wait", "cost"]

    def row(head, cells_of):
        return [head, *(cell for run in runs() for cell in cells_of(run))]

    def data(head, step):
        return row(head, lambda run: [step] * has_steps + run[4][step])

    padding = [""] * (len(names) - 1)
    rows = [
        row("[run number]", lambda run: [run[0]] * len(names)),
        row("servers", lambda run: [run[2][0], *padding]),
        row("speed", lambda run: [run[2][1], *padding]),
        *[row("[reporter]", lambda _: names), data("[final]", STEPS - 1)] * every_step,
        row("[total steps]" if has_steps else "[steps]", lambda _: [STEPS - 1] * len(names)),
        [],
    ]
    final = "[final value]" if has_steps else "[initial & final values]"
    rows.append(row("[all run data]" if every_step else final, lambda _: names))
    rows += [data("", step) for step in (range(STEPS) if every_step else [STEPS - 1])]
    return [*PREAMBLE, *rows]


def jaamsim():
    rows = [["Scenario", "Replication", "servers", "speed", "wait", "", "cost", ""]]
    for _, index, own, run, each in runs():
        rows.append([index + 1, run + 1, *own, each[-1][0], "", each[-1][1], ""])
        if run == RUNS - 1:
            wait, cost = LAST[index].mean(axis=0).tolist()
            rows.append([index + 1, "", *own, wait, 0.25, cost, 1.5])
    return rows


def omnet_records():
    header = ["run", "type", "module", "name", "attrname", "attrvalue", "value", "vecvalue"]
    settings, results = [], []
    for number, _, own, run, each in runs():
        name = f"General-{number}-20250304-10:11:12-77"
        attributes = {"configname": "General", "repetition": run, "seedset": number}
        settings += [[name, "runattr", "", "", *pair, "", ""] for pair in attributes.items()]
        for pair in zip(["servers", "speed"], own, strict=True):
            settings.append([name, "itervar", "", "", *pair, "", ""])
        results += [
            [name, "scalar", "Net.desk", "wait", "", "", each[-1][0], ""],
            [name, "attr", "Net.desk", "wait", "unit", "s", "", ""],
            [name, "scalar", "Net.till", "cost", "", "", each[-1][1], ""],
            [name, "scalar", "Net.desk", "busy", "", "", 1, ""],
            [name, "scalar", "Net.till", "busy", "", "", 0, ""],
            [name, "vector", "Net.desk", "length", "", "", "", "1 2 3"],
        ]
    return [header, *settings, *results]


def omnet_sheet():
    rows = [
        [f"General-{number}", *own, run, "Net.desk", name, value]
        for number, _, own, run, each in runs()
        for name, value in zip(["wait", "cost"], each[-1], strict=True)
    ]
    return [["run", "servers", "speed", "repetition", "Module", "Name", "Value"], *rows]


def omnet_unnamed_values():
    """OMNeT++ 5 gives the last column no name."""
    header, *rows = omnet_sheet()
    return [[*header[:-1], ""], *rows]


def omnet_modules():
    """A row per module, and a column per scalar."""
    rows = [
        [f"General-{number}-20250304-10:11:12-77", *own, run, *cells]
        for number, _, own, run, each in runs()
        for cells in (["Net.desk", each[-1][0], "", run], ["Net.till", "", each[-1][1], run + 1])
    ]
    return [["run", "servers", "speed", "repetition", "Module", "wait", "cost", "busy"], *rows]


def omnet_sections():
    header, *rows = omnet_sheet()
    fields = ["count", "sumweights", "mean", "stddev", "min", "max"]
    later = [[], ["**** STATISTICS ****"], [*header[:-1], *fields], [*rows[0], "", 1, 1, 1, 1]]
    return [[], ["**** SCALARS ****"], header, *rows, *later]


#: The rows, the options that they need, and the values that they hold.
LAYOUTS = {
    "factors": (factors(), BY_FACTORS, LAST),
    "last step": (steps(), {**BY_FACTORS, "over_steps": "last"}, LAST),
    "mean step": (steps(), {**BY_FACTORS, "over_steps": "mean"}, MEAN),
    "unnumbered steps": (unnumbered_steps(), {**BY_FACTORS, "over_steps": "mean"}, MEAN),
    "long": (long(), BY_FACTORS, LAST),
    "long steps": (
        long_steps(),
        {**BY_FACTORS, "metric": "what", "value": "amount", "step": "at", "over_steps": "mean"},
        MEAN,
    ),
    "mesa": (mesa(), BY_FACTORS, LAST),
    "mesa agents": (mesa(True, 2), {**BY_FACTORS, "over_steps": "mean"}, MEAN),
    "netlogo table": (netlogo_table(), {}, LAST),
    "netlogo steps": (netlogo_table(True), {"over_steps": "mean"}, MEAN),
    "netlogo sheet": (netlogo_sheet(), {}, LAST),
    "netlogo sheet steps": (netlogo_sheet(True), {"over_steps": "mean"}, MEAN),
    "netlogo new sheet": (netlogo_sheet(has_steps=True), {}, LAST),
    "netlogo new sheet steps": (netlogo_sheet(True, True), {"over_steps": "last"}, LAST),
    "jaamsim": (jaamsim(), {}, LAST),
    "omnet records": (omnet_records(), {}, LAST),
    "omnet sheet": (omnet_sheet(), {}, LAST),
    "omnet unnamed values": (omnet_unnamed_values(), {}, LAST),
    "omnet modules": (omnet_modules(), {}, LAST),
    "omnet sections": (omnet_sections(), {}, LAST),
}
