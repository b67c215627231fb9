"""Work against precision: himexp with only tolerances given, against every rival, tuned and at default options."""
import argparse
import json
import math
import time
from dataclasses import asdict
from pathlib import Path

from . import rivals
from .cases import CASES
from .curves import Curve, fastest
from .ladder import Bench, Method
from .programs import Build
from .references import get_reference
from .work_precision_report import GROUPS, HEADLINE_ERRORS, write_reports

FULL_RANGE = (1e-2, 1e-6)
QUICK_CASES = ["allen_cahn_0.01", "finite_element", "robertson"]
CASES_WITH_EXTRA_CURVES = ["allen_cahn_0.02", "allen_cahn_0.01", "finite_element", "robertson"]
CLEARLY_SLOWER = 1.25
LONGEST_RUN = 60.0  # seconds, where nothing else sets a limit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="three cases, with the leading rival of each group")
    parser.add_argument("--cases", nargs="+", choices=CASES, metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--groups", nargs="*", choices=GROUPS, default=GROUPS,
                        help="what to measure; stored results stand in for the rest, so none only writes the reports")
    parser.add_argument("--methods", nargs="+", metavar="TYPE", help="only these TS types")
    parser.add_argument("--exhaustive", action="store_true", help="follow the losing rivals to the finest error too")
    parser.add_argument("--repeats", type=int, default=3, help="how often to time a short run that decides a ratio")
    parser.add_argument("--ours", default="", metavar="OPTIONS", help="more options for our types, as --ours='...'")


def methods_of(case: str, group: str, arguments: argparse.Namespace) -> list[Method]:
    if group == "ours":
        extra = case in CASES_WITH_EXTRA_CURVES or arguments.methods
        methods = [Method(name, f"-ts_type {name} {arguments.ours}".strip(), 1e-5 if name == "himexp" else 1e-4)
                   for name in (["himexp", "exprb43", "himexp2j"] if extra else ["himexp"])]
    else:
        methods = {"tuned": rivals.TUNED[case], "ssp": rivals.SSP.get(case, []),
                   "default": rivals.at_defaults(case)}[group]
    if arguments.methods:
        return [method for method in methods if method.name in arguments.methods]
    return methods[:1] if arguments.quick else methods


def leader_limit(curve: Curve) -> float:
    """What lies beyond the headline errors is only for the plot, and not worth a long wait."""
    seconds = curve.seconds_at(HEADLINE_ERRORS[1])
    return max(2.5 * seconds, 3) if seconds else LONGEST_RUN


def challenger_limit(curve: Curve, others: list[Curve], patience: float) -> float:
    """A rival is followed while it can still be the fastest of its group at the next headline error."""
    coarse, fine = (fastest(others, error) for error in HEADLINE_ERRORS)
    limit, target = CLEARLY_SLOWER * fine[0] if fine else LONGEST_RUN, fine
    if coarse and curve.seconds_at(HEADLINE_ERRORS[0]) is None:
        limit, target = min(patience * coarse[0], limit), coarse
    # While it is ahead in time, interpolation with a slower run could still make it the winner
    spent = max((point.seconds for _, point in curve.front()), default=0)
    return max(limit, 2.3 * spent) if target and spent < target[0] else limit


def measure_method(bench: Bench, group: str, method: Method, curves: list[Curve], exhaustive: bool) -> Curve:
    """`curves` are those of this case so far, which decide how long a run may take."""
    others = [curve for curve in curves if curve.group == group]
    if exhaustive:
        return bench.walk(group, method, FULL_RANGE, lambda _: LONGEST_RUN)
    if group == "ours":
        best = fastest([curve for curve in curves if curve.group == "tuned"], HEADLINE_ERRORS[1])
        limit = max((10 if method.name == "himexp" else 4) * best[0], 2) if best else LONGEST_RUN
        return bench.walk(group, method, FULL_RANGE, lambda _: limit)
    longest = rivals.LONGEST_RUNS.get(bench.case.name, math.inf)
    if not others:
        errors = FULL_RANGE if group == "tuned" else HEADLINE_ERRORS
        return bench.walk(group, method, errors, lambda curve: min(leader_limit(curve), longest))
    patience = rivals.PATIENCE.get(bench.case.name, 3)
    return bench.walk(group, method, HEADLINE_ERRORS,
                      lambda curve: min(challenger_limit(curve, others, patience), longest))


def measure_group(bench: Bench, group: str, stored: list[Curve], arguments: argparse.Namespace) -> None:
    """Replaces the stored curves of this case and group by new ones."""
    case, methods = bench.case.name, methods_of(bench.case.name, group, arguments)
    names = [method.name for method in methods]
    stored[:] = [curve for curve in stored if (curve.case, curve.group) != (case, group)
                 or (arguments.methods and curve.method not in names)]
    measured = []
    for method in methods:
        curve = measure_method(bench, group, method, [c for c in stored if c.case == case], arguments.exhaustive)
        stored.append(curve)
        measured.append((method, curve))
        times = ", ".join(f"{curve.describe_at(error)} at {error:.0e}" for error in HEADLINE_ERRORS)
        print(f"{case}: {group} {method.name}: {times}", flush=True)
    for error in HEADLINE_ERRORS:
        best = fastest([curve for curve in stored if (curve.case, curve.group) == (case, group)], error)
        for method, curve in measured:
            seconds = curve.seconds_at(error)
            if best and seconds and (method.name == "himexp" or seconds < 1.15 * best[0]):
                bench.repeat(method, curve, error, arguments.repeats, seconds=2)


def main(build: Build, references: Path, arguments: argparse.Namespace) -> None:
    folder = build.results("quick" if arguments.quick else "work-precision")
    store = folder / "curves.json"
    curves = [Curve.from_json(curve) for curve in json.loads(store.read_text())] if store.exists() else []
    for name in (arguments.cases or (QUICK_CASES if arguments.quick else CASES)) if arguments.groups else []:
        bench = Bench(build, CASES[name], get_reference(build, references, CASES[name]))
        start = time.monotonic()
        for group in sorted(arguments.groups, key=lambda group: group == "ours"):
            measure_group(bench, group, curves, arguments)
            store.write_text(json.dumps([asdict(curve) for curve in curves], indent=1))
        print(f"{name}: took {time.monotonic() - start:.0f} s", flush=True)
    if not curves:
        raise SystemExit("nothing has been measured yet")
    write_reports(folder, curves)
