"""The experiments of Luan, Tokman and Rainwater, at fixed steps: orders, precision, largest steps and time shares."""
import argparse
import json
from dataclasses import asdict
from pathlib import Path

from .cases import PAPER_CASES
from .curves import Curve, Point
from .ladder import Bench, Method
from .paper_report import METHODS, PRECONDITIONERS, SHARE_ERRORS, is_useless, write_reports
from .programs import Build
from .references import get_reference

FEWEST_STEPS = dict(zip(PAPER_CASES, [75, 375, 750, 10, 100, 100]))
COMPARED_METHODS = ("himexp2j", "sbdf2")
PARABOLIC_STEPS = [10, 20, 40, 80, 160]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names = [case.name for case in PAPER_CASES]
    parser.add_argument("--cases", nargs="*", choices=names, default=names, metavar="CASE",
                        help="stored results stand in for the others: " + ", ".join(names))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--solver", default="-ksp_type cg -ksp_rtol 1e-6", metavar="OPTIONS",
                        help="for every method alike; the paper's is --solver='-ksp_type gmres -ksp_rtol 1e-12'")
    parser.add_argument("--limit", type=float, default=16,
                        help="the seconds that one run may take")


def parabolic_curve(build: Build, name: str) -> Curve:
    curve = Curve("parabolic", "icc", name, f"-ts_type {name} -ts_adapt_type none", 0)
    for steps in PARABOLIC_STEPS:
        output = build.run_or_stop("bin/parabolic", f"{curve.options} -ts_dt {1 / steps}")
        curve.points.append(Point(steps, "ok", output.number("seconds"), output.number("exact error"), steps))
    return curve


def is_complete(curve: Curve) -> bool:
    """The table of shares needs its finest error; of the other methods, two usable runs show the order."""
    if curve.method in COMPARED_METHODS:
        return bool(curve.bracket(SHARE_ERRORS[-1]))
    return sum(not is_useless(point) for point in curve.points) >= 2


def halve_steps(bench: Bench, preconditioner: str, method: Method, limit: float) -> Curve:
    """Until the curve is complete, or the next run would pass the limit."""
    curve = Curve(bench.case.name, preconditioner, method.name, method.options, bench.reference.agreement)
    for halvings in range(12):
        point = bench.measure(method, method.steps * 2 ** halvings, limit)
        curve.points.append(point)
        if point.status == "cut off" or 1.6 * point.seconds > limit or is_complete(curve):
            break
    return curve


def measure_method(bench: Bench, name: str, arguments: argparse.Namespace) -> list[Curve]:
    curves, steps = [], FEWEST_STEPS[bench.case]
    for preconditioner in PRECONDITIONERS:
        # A failed step must end the run, not be retried smaller
        options = f"-ts_type {name} {arguments.solver} -pc_type {preconditioner} -ts_max_reject 0"
        curves.append(halve_steps(bench, preconditioner, Method(name, options, steps=steps), arguments.limit))
        # The errors do not depend on the preconditioner, so the useless steps need no second try
        steps = max((round(point.setting) for point in curves[-1].points if is_useless(point)), default=steps)
        print(f"{bench.case.name}: {name}, {preconditioner}: {len(curves[-1].points)} runs", flush=True)
    return curves


def main(build: Build, references: Path, arguments: argparse.Namespace) -> None:
    folder = build.results("paper")
    store = folder / "curves.json"
    curves = [Curve.from_json(curve) for curve in json.loads(store.read_text())] if store.exists() else []
    for case in PAPER_CASES:
        if case.name in arguments.cases:
            bench = Bench(build, case, get_reference(build, references, case))
            for name in arguments.methods:
                curves = [curve for curve in curves if (curve.case, curve.method) != (case.name, name)]
                curves += measure_method(bench, name, arguments)
                store.write_text(json.dumps([asdict(curve) for curve in curves], indent=1))
    write_reports(folder, [parabolic_curve(build, name) for name in ["imexprk1", *METHODS]], curves)
