"""The tables and plots of the work-precision benchmark."""
from pathlib import Path
from statistics import geometric_mean

from .cases import CASES, WITH_MASS_MATRIX
from .curves import Curve, fastest
from .plots import Line, draw
from .tables import markdown_table, power_of_ten, write_csv, write_report

GROUPS = ["ours", "tuned", "default"]
HEADLINE_ERRORS = (1e-3, 1e-5)
ALL_ERRORS = (1e-3, 1e-4, 1e-5)


def best_bound(rivals: list[Curve], error: float) -> tuple[float, str] | None:
    """The fastest rival's time and name; or, if one was cut off sooner than that, the time that none has beaten."""
    best = fastest(rivals, error)
    unsettled = [curve.cut_off_after() for curve in rivals if curve.seconds_at(error) is None and curve.cut_off_after()]
    if unsettled and (not best or min(unsettled) < best[0]):
        return min(unsettled), ""
    return (best[0], best[1].method) if best else None


def headline(by_case: dict[str, list[Curve]], *groups: str) -> str:
    rows = []
    ratios: dict[float, list[float]] = {error: [] for error in HEADLINE_ERRORS}
    for case, curves in by_case.items():
        ours = next((curve for curve in curves if curve.method == "himexp"), None)
        rivals = [curve for curve in curves if curve.group in groups]
        row = [CASES[case].title]
        for error in HEADLINE_ERRORS:
            seconds, best = ours.seconds_at(error) if ours else None, best_bound(rivals, error)
            above = "> " if best and not best[1] else ""
            row += [ours.describe_at(error) if ours else "", f"{above}{best[0]:.3g} {best[1]}" if best else "none"]
            if seconds and best:
                ratios[error].append(best[0] / seconds)
            row.append(f"{above}**{best[0] / seconds:.2f}**" if seconds and best else "")
        rows.append(row)

    def mean(values: list[float], expected: int) -> str:
        missing = f" (only {len(values)} of {expected})" if len(values) < expected else ""
        return f"**{geometric_mean(values):.2f}**{missing}" if values else "none"

    means = [cell for error in ratios for cell in ("", "", mean(ratios[error], len(by_case)))]
    header = [cell for error in ratios for cell in (f"himexp at {power_of_ten(error)}", "fastest rival", "ratio")]
    overall = mean([ratio for values in ratios.values() for ratio in values], len(ratios) * len(by_case))
    table = markdown_table(["case", *header], [*rows, ["geometric mean", *means]])
    return f"{table}\n\nGeometric mean over both errors: {overall}"


def tried(curve: Curve) -> str:
    settings = sorted(point.setting for point in curve.points)
    span = " to ".join(dict.fromkeys(f"{setting:g}" for setting in settings[:1] + settings[-1:]))
    return f"{span} steps" if settings and settings[0] >= 1 else f"tolerance {span}"


def details(case: str, curves: list[Curve]) -> list[str]:
    rows = [[curve.group, *map(curve.describe_at, ALL_ERRORS), tried(curve), f"`{curve.options}`"] for curve in curves]
    unfit = [name for name in ("rk", "cvode") if case in WITH_MASS_MATRIX and all(c.method != name for c in curves)]
    return [f"## {CASES[case].title}",
            f"`{CASES[case].program} {CASES[case].options}`. The two reference methods agree to {curves[0].floor:.1e}."
            + (f" {' and '.join(unfit)} take no mass matrix." if unfit else ""),
            markdown_table(["group", *map(power_of_ten, ALL_ERRORS), "tried", "options"], rows)]


def line(curve: Curve) -> Line:
    points = [(point.seconds, error) for error, point in curve.front()]
    return Line(curve.method, points, "" if curve.group == "ours" else curve.group,
                dashed=curve.group == "default")


def write_reports(folder: Path, curves: list[Curve]) -> None:
    curves = sorted(curves, key=lambda curve: GROUPS.index(curve.group))
    by_case = {case: chosen for case in CASES if (chosen := [curve for curve in curves if curve.case == case])}
    write_csv(folder / "runs.csv",
              ["case", "group", "method", "setting", "status", "seconds", "error", "steps", "runs"],
              [[curve.case, curve.group, curve.method, run.setting, run.status, run.seconds, run.error, run.steps,
                run.runs] for curve in curves for run in curve.points])
    draw(folder / "work_precision.png", {CASES[case].title: list(map(line, by_case[case])) for case in by_case},
         "seconds in TSSolve", "error", columns=5 if len(by_case) > 6 else 3, ylimits=(3e-7, 5e-2))
    write_report(folder / "details.md", [
        "# Seconds at equal error, for every method",
        "Interpolated in log-log between the runs that no other run of the method beats in both time and error. "
        "`> t`: no run had reached this error when one was cut off after t seconds. "
        "`not reached`: the ladder of tolerances or steps ended before it.",
        *(part for case in by_case for part in details(case, by_case[case]))], show=False)
    write_report(folder / "headline.md", [
        "# himexp against its rivals",
        "Seconds inside TSSolve on one rank, at equal error in the maximum norm. A ratio above 1 is a win for himexp. "
        "`>`: the rivals were cut off, and the ratio counts at that bound.",
        "## Against the fastest of all rivals", headline(by_case, "tuned", "default"),
        "## Against the fastest rival at default solver options", headline(by_case, "default"),
        "## The cases", markdown_table(
            ["case", "unknowns", "final time", "Jacobians by `MatSetValues()`"],
            [[case.title, f"{case.unknowns:,}", f"{case.final_time:g}", "yes" if case.set_values else "no"]
             for case in map(CASES.__getitem__, by_case)])])
