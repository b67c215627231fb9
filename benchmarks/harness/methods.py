"""himexp's own choice of method against each method that an option can force, on every case."""
import argparse
import json
from dataclasses import asdict
from pathlib import Path

from .cases import CASES, tolerances
from .curves import Point
from .ladder import Bench, Method
from .programs import Build
from .references import get_reference
from .tables import markdown_table, write_report
from .work_precision import LONGEST_RUN

FORCED = [f"-ts_phi_type {name}"
          for name in ("chebyshev", "krylov", "invert", "davidson", "direct",
                       "rational", "rational_ilu", "rational_lu")]
HOPELESS = 1.5  # times the default's seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--force", action="append", metavar="OPTIONS",
                        help=f"a method, as --force='...', once for each; by default {', '.join(FORCED)}")
    parser.add_argument("--tolerance", type=float, default=1e-5)
    parser.add_argument("--repeats", type=int, default=3, help="how often each run that finishes is made")


def measure_case(bench: Bench, forced: list[str], arguments: argparse.Namespace) -> list[Point]:
    """The default's run, and then one for each forced method."""
    methods = [Method("himexp", f"-ts_type himexp -options_left {options}") for options in ["", *forced]]
    default = bench.measure(methods[0], arguments.tolerance, LONGEST_RUN)
    limit = HOPELESS * default.seconds if default.status == "ok" else LONGEST_RUN
    points = [default, *(bench.measure(method, arguments.tolerance, limit) for method in methods[1:])]
    # The clock that stops a run also allows for its start, so a short run can finish beyond the limit
    points = [Point(point.setting, "cut off", limit) if point.seconds > limit else point for point in points]
    for runs in range(2, arguments.repeats + 1):
        for method, point in zip(methods, points):
            if point.status == "ok":
                bench.repeat(method, point, runs)
    return points


def best_seconds(points: list[Point]) -> float:
    """0 if none of them finished."""
    return min((point.seconds for point in points if point.status == "ok"), default=0)


def describe(point: Point) -> str:
    if point.status == "ok":
        return f"{point.seconds:.3g} ({point.error:.0e})"
    return f"> {point.seconds:.3g}" if point.status == "cut off" else point.status


def describe_ratio(points: list[Point]) -> str:
    default, best = points[0], best_seconds(points[1:])
    return f"**{default.seconds / best:.2f}**" if default.status == "ok" and best else ""


def main(build: Build, references: Path, arguments: argparse.Namespace) -> None:
    folder, forced = build.results("methods"), arguments.force or FORCED
    runs = {}
    for name in arguments.cases:
        bench = Bench(build, CASES[name], get_reference(build, references, CASES[name]))
        runs[name] = measure_case(bench, forced, arguments)
        print(f"{name}: {', '.join(map(describe, runs[name]))}", flush=True)
    (folder / "runs.json").write_text(json.dumps(
        {name: dict(zip(["default", *forced], map(asdict, points))) for name, points in runs.items()}, indent=1))
    write_report(folder / "methods.md", [
        "# himexp's default against each forced method",
        f"Seconds inside TSSolve on one rank with `{tolerances(arguments.tolerance)}`, and the error. "
        f"`> t`: cut off after t seconds, which is {HOPELESS} times the default's first run. "
        "`ignored`: the run never read an option that it was given.",
        markdown_table(["case", "default", *(f"`{options}`" for options in forced), "default over best"],
                       [[CASES[name].title, *map(describe, points), describe_ratio(points)]
                        for name, points in runs.items()])])
