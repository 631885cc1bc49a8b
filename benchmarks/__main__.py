"""Runs the benchmarks that are named, or all of them."""

import argparse
import importlib
import os
import platform
from pathlib import Path

from threadpoolctl import threadpool_limits

NAMES = (
    "kernel",
    "planner",
    "peers",
    "scaling",
    "islanding",
    "outages",
    "battery_models",
    "storage_values",
    "rye",
    "ageing",
    "exchange",
    "backtest",
    "week",
    "buses",
    "soak",
    "store",
    "imports",
    "clients",
    "fleet",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("cases", type=Path, help="the folder of cases; docs/figures.md says what it must hold")
parser.add_argument("--only", choices=NAMES, action="append")
arguments = parser.parse_args()
if not arguments.cases.is_dir():
    parser.error(f"{arguments.cases} is not a folder")

print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for name in arguments.only or NAMES:
    benchmark = importlib.import_module(f"benchmarks.{name}")
    print(f"\n{benchmark.__doc__}")
    with threadpool_limits(1):
        benchmark.run(arguments.cases)
