"""Work against precision: himexp with only tolerances given, against every rival, tuned and at default options."""
import argparse
import json
import time
from dataclasses import asdict
from functools import partial
from pathlib import Path

from . import rivals
from .cases import CASES
from .curves import Curve, fastest
from .ladder import Bench, Method
from .programs import Build
from .references import get_reference
from .work_precision_report import GROUPS, HEADLINE_ERRORS, write_reports

QUICK_CASES = ["allen_cahn_0.01", "finite_element", "robertson"]
CLEARLY_SLOWER = 1.25
LONGEST_RUN = 60.0  # seconds, where nothing else sets a limit

Entrant = tuple[Method, Curve]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="three cases, with the leading rival of each group")
    parser.add_argument("--cases", nargs="+", choices=CASES, metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--groups", nargs="*", choices=GROUPS, default=GROUPS,
                        help="what to measure; stored results stand in for the rest, so none only writes the reports")
    parser.add_argument("--methods", nargs="+", metavar="TYPE", help="only these TS types")
    parser.add_argument("--repeats", type=int, default=3, help="how often each run that gives a time is made")
    parser.add_argument("--ours", default="", metavar="OPTIONS", help="more options for our types, as --ours='...'")


def methods_of(case: str, group: str, arguments: argparse.Namespace) -> list[Method]:
    if group == "ours":
        methods = [Method(name, f"-ts_type {name} {arguments.ours}".strip(), 1e-5 if name == "himexp" else 1e-4)
                   for name in (["himexp", "exprb43", "himexp2j"] if arguments.methods else ["himexp"])]
    else:
        methods = rivals.TUNED[case] if group == "tuned" else rivals.at_defaults(case)
    if arguments.methods:
        return [method for method in methods if method.name in arguments.methods]
    return methods[:1] if arguments.quick else methods


def limit_of(curve: Curve, others: list[Curve], longest: float) -> float:
    """A method is followed for as long as it can still be the fastest of its group at some headline error."""
    best = fastest(others, HEADLINE_ERRORS[-1])
    if not best:
        return longest
    # While it is ahead in time, interpolation with a slower run could still make it the winner
    spent = max((point.seconds for _, point in curve.front()), default=0)
    return min(max(CLEARLY_SLOWER * best[0], 2.3 * spent if spent < best[0] else 0), longest)


def measure_group(bench: Bench, group: str, stored: list[Curve], arguments: argparse.Namespace) -> list[Entrant]:
    """Replaces the stored curves of this case and group by new ones."""
    case, methods = bench.case.name, methods_of(bench.case.name, group, arguments)
    names = [method.name for method in methods]
    stored[:] = [curve for curve in stored if (curve.case, curve.group) != (case, group)
                 or (arguments.methods and curve.method not in names)]
    longest = rivals.LONGEST_DEFAULT_RUN if group == "default" else LONGEST_RUN
    entrants = []
    for method in methods:
        others = [curve for curve in stored if (curve.case, curve.group) == (case, group) and group != "ours"]
        stored.append(bench.walk(group, method, HEADLINE_ERRORS, partial(limit_of, others=others, longest=longest)))
        entrants.append((method, stored[-1]))
    return entrants


def measure_case(bench: Bench, stored: list[Curve], arguments: argparse.Namespace) -> None:
    """The repeats go round all methods in turn, so that a slow spell of the machine falls on each alike."""
    entrants = [entrant for group in arguments.groups for entrant in measure_group(bench, group, stored, arguments)]
    for runs in range(2, arguments.repeats + 1):
        for method, curve in entrants:
            for error in HEADLINE_ERRORS:
                for _, point in curve.bracket(error):
                    bench.repeat(method, point, runs)
    for _, curve in entrants:
        times = ", ".join(f"{curve.describe_at(error)} at {error:.0e}" for error in HEADLINE_ERRORS)
        print(f"{curve.case}: {curve.group} {curve.method}: {times}", flush=True)


def main(build: Build, references: Path, arguments: argparse.Namespace) -> None:
    folder = build.results("quick" if arguments.quick else "work-precision")
    store = folder / "curves.json"
    curves = [Curve.from_json(curve) for curve in json.loads(store.read_text())] if store.exists() else []
    for name in (arguments.cases or (QUICK_CASES if arguments.quick else CASES)) if arguments.groups else []:
        bench = Bench(build, CASES[name], get_reference(build, references, CASES[name]))
        start = time.monotonic()
        measure_case(bench, curves, arguments)
        store.write_text(json.dumps([asdict(curve) for curve in curves], indent=1))
        print(f"{name}: took {time.monotonic() - start:.0f} s", flush=True)
    if not curves:
        raise SystemExit("nothing has been measured yet")
    write_reports(folder, curves)
