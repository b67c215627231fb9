"""The tables and plots of the paper's experiments, beside the figures that the paper prints."""
import math
from pathlib import Path

from .cases import PAPER_CASES, Case
from .curves import Curve, Point
from .plots import Line, draw
from .tables import markdown_table, power_of_ten, write_report

METHODS = ["himexp2j", "himexp2n", "imexprk2", "sbdf2"]
PRECONDITIONERS = ["icc", "none"]
SHARE_ERRORS = (1e-1, 1e-2, 1e-3)
USELESS_ERROR = 0.5

# In the order of PAPER_CASES
PAPER_SHARES: dict[tuple[str, float], list[int | None]] = {
    ("none", 1e-1): [None, None, None, 55, 33, 33], ("icc", 1e-1): [None, None, None, 171, 31, 24],
    ("none", 1e-2): [55, 56, 44, 44, 32, 27], ("icc", 1e-2): [51, 56, 44, 120, 22, 20],
    ("none", 1e-3): [43, 54, 45, 48, 19, 24], ("icc", 1e-3): [35, 54, 42, 70, 13, 20],
}
PAPER_STEPS = {
    "himexp2j": [5e-4, 2e-4, 5e-6, 1e-2, 1e-3, 5e-5], "himexp2n": [1e-4, 5e-5, 1e-6, 1e-3, 1e-4, 5e-6],
    "imexprk2": [2e-4, 5e-5, 1e-5, 1e-3, 1e-4, 1e-6], "sbdf2": [2e-4, 5e-5, 5e-7, 5e-4, 1e-5, 5e-6],
}


def is_useless(point: Point) -> bool:
    return point.status == "failed" or (point.error or 0) > USELESS_ERROR


def find(curves: list[Curve], case: Case, preconditioner: str, method: str) -> Curve:
    key = (case.name, preconditioner, method)
    return next((curve for curve in curves if (curve.case, curve.group, curve.method) == key), Curve(*key, "", 0))


def extrapolate(curve: Curve, error: float) -> float | None:
    """The seconds to an error beyond the last run, at order 2, if the last two runs show about that order."""
    runs = [(point.seconds, point.error) for point in curve.points if point.error and not is_useless(point)]
    if len(runs) < 2 or runs[-2][1] < 2.5 * runs[-1][1]:
        return None
    halvings = math.log(runs[-1][1] / error, 4)
    return float(runs[-1][0] * min(runs[-1][0] / runs[-2][0], 2) ** halvings)


def share(curves: list[Curve], case: Case, preconditioner: str, error: float) -> str:
    ours, baseline = (find(curves, case, preconditioner, name) for name in ("himexp2j", "sbdf2"))
    seconds, baseline_seconds = (curve.seconds_at(error) or extrapolate(curve, error) for curve in (ours, baseline))
    spent = max((point.seconds for point in baseline.points if point.status == "ok"), default=0)
    mark = "" if ours.seconds_at(error) and (baseline.seconds_at(error) or not baseline_seconds) else "~"
    if seconds and baseline_seconds:
        return f"{mark}{100 * seconds / baseline_seconds:.0f}"
    if seconds and spent:
        return f"< {mark}{math.ceil(100 * seconds / spent)}"
    return "not reached" if ours.points and baseline.points else "not run"


def largest_step(case: Case, curve: Curve) -> str:
    usable = next((point for point in curve.points if point.error is not None and not is_useless(point)), None)
    if usable:
        first = "≥ " if usable is curve.points[0] else ""
        return f"{first}{case.final_time / usable.setting:.2g}, error {usable.error:.2g}"
    useless = [point.setting for point in curve.points if is_useless(point)]
    return f"< {case.final_time / max(useless):.2g}" if useless else "cut off" if curve.points else "not run"


def order_line(curve: Curve, final_time: float) -> Line:
    return Line(curve.method, [(final_time / run.setting, run.error) for run in curve.points if run.error is not None])


def precision_line(curve: Curve) -> Line:
    return Line(curve.method, [(run.seconds, run.error) for run in curve.points if run.error is not None])


def order_table(parabolic: list[Curve]) -> str:
    rows = []
    for curve in parabolic:
        errors = [point.error or math.nan for point in curve.points]
        rows.append([curve.method, *(f"{error:.4e}" for error in errors), f"{math.log2(errors[-2] / errors[-1]):.2f}"])
    return markdown_table(["steps", *(str(point.steps) for point in parabolic[0].points), "order"], rows)


def write_reports(folder: Path, parabolic: list[Curve], curves: list[Curve]) -> None:
    draw(folder / "order.png",
         {"Semilinear parabolic": [order_line(curve, 1) for curve in parabolic],
          **{case.title: [order_line(find(curves, case, "icc", name), case.final_time) for name in METHODS]
             for case in PAPER_CASES}}, "step", "error", columns=4)
    for preconditioner in PRECONDITIONERS:
        draw(folder / f"precision_{preconditioner}.png",
             {case.title: [precision_line(find(curves, case, preconditioner, name)) for name in METHODS]
              for case in PAPER_CASES},
             f"seconds in TSSolve, -pc_type {preconditioner}", "error")
    titles = [case.title for case in PAPER_CASES]
    shares = [[preconditioner, power_of_ten(error), *(
        f"{share(curves, case, preconditioner, error)} ({printed})"
        if printed else "" for case, printed in zip(PAPER_CASES, PAPER_SHARES[preconditioner, error]))]
        for preconditioner in PRECONDITIONERS for error in SHARE_ERRORS]
    steps = [[name, *(f"{largest_step(case, find(curves, case, 'icc', name))} ({printed:g})"
                      for case, printed in zip(PAPER_CASES, PAPER_STEPS[name]))] for name in METHODS]
    write_report(folder / "paper.md", [
        "# The paper's experiments",
        "## Errors on the semilinear parabolic problem", order_table(parabolic),
        "## Time of himexp2j in percent of sbdf2's, at equal error",
        "Both use the same KSP and PC. The paper's figure is in brackets. `<`: sbdf2 had not reached the error in the "
        "time allowed. `not reached`: himexp2j had not. `~`: a time is extrapolated, at order 2, from the last two "
        "runs. `--limit` allows more time.",
        markdown_table(["PC", "error", *titles], shares),
        "## Largest usable step",
        f"Found by halving, until the error is below {USELESS_ERROR}. The paper's largest step is in brackets.",
        markdown_table(["type", *titles], steps)])
