"""Work-precision curves, and the one rule by which every method gets its time at a given error."""
import math
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Point:
    setting: float  # a tolerance, or a number of steps
    status: str  # "ok", "failed", "cut off", or "ignored" if -options_left found an option unused
    seconds: float  # inside TSSolve(); of a run that was cut off, what it had surely taken by then
    error: float | None = None
    steps: int = 0
    runs: int = 1


@dataclass
class Curve:
    case: str
    group: str
    method: str
    options: str
    floor: float  # how well the reference is known
    points: list[Point] = field(default_factory=list)

    @staticmethod
    def from_json(stored: dict[str, Any]) -> "Curve":
        points = [Point(**point) for point in stored.pop("points")]
        return Curve(**stored, points=points)

    def front(self) -> list[tuple[float, Point]]:
        """The runs that no other beats in both time and error, with their errors, from the cheapest on."""
        front: list[tuple[float, Point]] = []
        for point in sorted(self.points, key=lambda point: point.seconds):
            if point.error is not None and (not front or point.error < front[-1][0]):
                front.append((point.error, point))
        return front

    def bracket(self, error: float) -> list[tuple[float, Point]]:
        """The cheapest run that is accurate enough, after its predecessor on the front if it has one."""
        front = self.front()
        first = next((i for i, (reached, _) in enumerate(front) if reached <= error), None)
        return [] if first is None else front[max(first - 1, 0):first + 1]

    def seconds_at(self, error: float) -> float | None:
        """Interpolated in log-log and never extrapolated."""
        bracket = self.bracket(error)
        if len(bracket) < 2:
            return bracket[0][1].seconds if bracket else None
        (coarse_error, coarse), (fine_error, fine) = bracket
        weight = math.log(coarse_error / error) / math.log(coarse_error / fine_error)
        return coarse.seconds * math.pow(fine.seconds / coarse.seconds, weight)

    def cut_off_after(self) -> float:
        """The seconds at which the ladder was broken off, or 0."""
        return self.points[-1].seconds if self.points and self.points[-1].status == "cut off" else 0

    def describe_at(self, error: float) -> str:
        seconds = self.seconds_at(error)
        if seconds is not None:
            return f"{seconds:.3g}"
        if error < self.floor:
            return "below the reference"
        if self.cut_off_after():
            return f"> {self.cut_off_after():.3g}"
        return "not reached" if self.front() else "failed" if self.points else "n/a"


def fastest(curves: list[Curve], error: float) -> tuple[float, Curve] | None:
    reached = [(seconds, curve) for curve in curves if (seconds := curve.seconds_at(error)) is not None]
    return min(reached, key=lambda entry: entry[0]) if reached else None
