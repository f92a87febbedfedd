"""The files that `simprune init` writes."""

import argparse
import json
import os
import shutil
import sys
from pathlib import Path

from simprune._errors import InvalidValueError

from .output import DONE, print_json

_STUDY = """\
[study]
alpha = 0.05  # the probability of any wrong decision
n0 = 20       # replications in each system's first stage
seed = 1
"""
_ADAPTIVE = f"""\
{_STUDY}bounds = "adaptive"  # serves skewed outputs, and lets you add systems later
objective = "cost"   # what `simprune best` makes least, among the systems that meet each limit
"""
_QUEUE_SYSTEMS = """\
[systems.grid]
servers = [2, 3, 4]
speed = { from = 1.0, to = 2.0, step = 0.25 }
"""
_WAIT = """\
# Most important first. A mean within the tolerance of a limit may be decided either way.
[[constraints]]
name = "wait"
direction = "at most"
tolerance = 0.05
# unit = "min"  # shown beside the numbers
limit = 0.5
thresholds = [0.25, 0.5, 1]  # for check, tighten and frontier
"""
_COST = """\
[[constraints]]
name = "cost"
direction = "at most"
{}
thresholds = {{ from = 20, to = 80, step = 2 }}
"""
_KNOWN_COST = _COST.format(
    "known = { servers = 5, speed = 12 }  # unit prices: nothing to simulate"
)
_INVENTORY = """\
[simulator]
model = "inventory"

[[constraints]]
name = "shortage"
direction = "at most"
tolerance = 0.001
thresholds = { from = 0.01, to = 0.2, step = 0.01 }

[[constraints]]
name = "cost"
direction = "at most"
tolerance = 0.1
thresholds = { from = 115, to = 175, step = 0.5 }
"""
_MODEL = '''\
import heapq


def simulate(system, rng):
    """One replication: 200 customers at a counter. Draw every random number from rng."""
    arrivals = rng.exponential(1 / 2.5, 200).cumsum()
    services = rng.exponential(1 / system["speed"], 200)
    free_at, waited = [0.0] * system["servers"], 0.0
    for arrival, service in zip(arrivals, services):
        start = max(arrival, free_at[0])
        heapq.heapreplace(free_at, start + service)
        waited += start - arrival
    return {"wait": waited / 200}
'''
_PROGRAM = '''\
"""One replication: 200 customers at a counter. A program in any language can take its place."""

import heapq
import json
import random
import sys

servers, speed, seed = int(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
random.seed(seed)
free_at, arrival, waited = [0.0] * servers, 0.0, 0.0
for _ in range(200):
    arrival += random.expovariate(2.5)
    start = max(arrival, free_at[0])
    heapq.heapreplace(free_at, start + random.expovariate(speed))
    waited += start - arrival
print(json.dumps({"wait": waited / 200}))
'''
_COMMAND = """\
# The program prints a JSON object, or a CSV header and one row. No shell is involved.
[simulator]
command = [PYTHON, "simulate.py", "{servers}", "{speed}", "{seed}"]
"""
_QUEUE = [_QUEUE_SYSTEMS, _WAIT, _KNOWN_COST]
SIMULATORS = {
    "python": [_ADAPTIVE, '[simulator]\nfunction = "model:simulate"\n', *_QUEUE],
    "command": [_ADAPTIVE, _COMMAND, *_QUEUE],
    "external": [
        _ADAPTIVE,
        "# With no [simulator], `simprune ask` lists the replications to run and\n"
        "# `simprune tell` takes their results.\n",
        *_QUEUE,
    ],
    "results": [
        _ADAPTIVE,
        '[simulator]\nresults = "results.csv"  # with the columns system, wait and cost\n'
        '# system = ["servers", "speed"]  # if factors name the systems\n'
        '# over_steps = "last"  # or "mean", if there is a row per time step\n',
        _WAIT,
        _COST.format("tolerance = 0.5"),
    ],
    "inventory": [_STUDY, _INVENTORY],
}
_EXAMPLES = {"python": ("model.py", _MODEL), "command": ("simulate.py", _PROGRAM)}


def init(arguments: argparse.Namespace) -> int:
    """Write a study's description to edit, with an example simulator."""
    path = Path(arguments.study)
    parts = SIMULATORS[arguments.simulator]
    python = "python3" if os.name == "posix" and shutil.which("python3") else sys.executable
    files = {path: "\n".join(parts).replace("PYTHON", json.dumps(python, ensure_ascii=False))}
    if path.exists() or path.is_symlink():
        raise InvalidValueError(f"{path} exists already. Edit it, or give another name.")
    name, source = _EXAMPLES.get(arguments.simulator, (path.name, None))
    model = path.with_name(name)
    if source and not (model.exists() or model.is_symlink()):
        if path.name.casefold() == model.name:
            raise InvalidValueError(f"{path} is the example model's name. Try study.toml.")
        files[model] = source
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for each, text in files.items():
            with each.open("x", encoding="utf-8") as file:
                file.write(text)
    except OSError as error:
        raise InvalidValueError(f"Cannot write {error.filename}: {error.strerror}.") from error
    if arguments.json:
        print_json({"written": list(files)})
    else:
        command = "best" if _ADAPTIVE in parts else "tighten"
        print(f"Wrote {' and '.join(map(str, files))}. Next: simprune {command} {path}")
    return DONE
