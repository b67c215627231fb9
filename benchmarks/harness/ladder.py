"""Measures one curve, by walking a ladder of tolerances or steps until the wanted errors are bracketed."""
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from .cases import Case, tolerances
from .curves import Curve, Point
from .programs import Build
from .references import Reference

LOOSEST_TOLERANCE, TIGHTEST_TOLERANCE = 0.1, 1e-12
MOST_RUNGS = 10
MOST_FAILURES = 4


@dataclass(frozen=True)
class Method:
    """A method with its options, and the rung to start on: a tolerance or a number of equal steps."""
    name: str
    options: str
    tolerance: float = 0
    steps: int = 0
    loosen: bool = True  # false where the first rung is at the limit of stability
    atol_factor: float = 1

    def options_at(self, case: Case, setting: float) -> str:
        if self.steps:
            return f"{self.options} {case.fixed_steps(setting)}"
        return f"{self.options} {tolerances(setting, self.atol_factor)}"

    def rung(self, index: int) -> float | None:
        if self.steps:
            return round(self.steps * 2.0 ** index) or None
        tolerance = float(f"{self.tolerance / 10.0 ** index:.3g}")
        return tolerance if TIGHTEST_TOLERANCE <= tolerance <= LOOSEST_TOLERANCE else None


class Bench:
    """Runs methods on one case."""

    def __init__(self, build: Build, case: Case, reference: Reference) -> None:
        self.build, self.case, self.reference = build, case, reference
        start = time.monotonic()
        build.run_or_stop(case.program, f"{case.options} -ts_type bdf -ts_max_steps 0 {reference.option}")
        self.overhead = 1.5 * (time.monotonic() - start)  # a safe bound on a run's time outside TSSolve()

    def measure(self, method: Method, setting: float, limit: float) -> Point:
        options = f"{self.case.options} {method.options_at(self.case, setting)} {self.reference.option}"
        output = self.build.run(self.case.program, options, timeout=limit + self.overhead)
        if output.status == "cut off":
            return Point(setting, "cut off", limit)
        if output.status == "failed" or abs(output.number("time") / self.case.final_time - 1) > 1e-8:
            return Point(setting, "failed", 0)
        if "Option left:" in output.text:
            return Point(setting, "ignored", 0)
        error = max(output.number("error"), self.reference.agreement)
        return Point(setting, "ok", output.number("seconds"), error, int(output.number("steps")))

    def walk(self, group: str, method: Method, errors: tuple[float, float], limit: Callable[[Curve], float]) -> Curve:
        """`errors` are the coarsest and the finest wanted; `limit` gives the seconds that the next run may take."""
        curve = Curve(self.case.name, group, method.name, method.options, self.reference.agreement)
        coarsest, finest = errors[0], max(errors[1], 2 * self.reference.agreement)

        def climb(index: int, most: float = math.inf) -> Point | None:
            setting = method.rung(index)
            if setting is None:
                return None
            curve.points.append(self.measure(method, setting, min(limit(curve), most)))
            return curve.points[-1]

        point = climb(0)
        for index in range(-1, -MOST_RUNGS, -1):
            if not (method.loosen and point and point.error is not None and point.error < coarsest):
                break
            previous, point = point, climb(index, 2 * point.seconds)
            if point and point.seconds > 0.9 * previous.seconds:
                break  # stability sets the cost, not the tolerance
        for index in range(1, MOST_RUNGS):
            statuses = [point.status for point in curve.points]
            if statuses[0] == "cut off" or curve.bracket(finest) or statuses.count("failed") == MOST_FAILURES:
                break
            point = climb(index)
            if not point or point.status == "cut off":
                break
        return curve

    def repeat(self, method: Method, point: Point, runs: int) -> None:
        """Up to so many runs in all; the least time counts."""
        while point.runs < runs:
            again = self.measure(method, point.setting, 2 * point.seconds)
            point.runs += 1
            if again.status == "ok":
                point.seconds = min(point.seconds, again.seconds)
