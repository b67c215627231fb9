"""Writes results as Markdown and CSV."""
import csv
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    names = [line for line in cpuinfo.read_text().splitlines() if "model name" in line] if cpuinfo.exists() else []
    return names[0].partition(":")[2].strip() if names else platform.machine()


def write_report(path: Path, parts: Iterable[str], show: bool = True) -> None:
    text = "\n\n".join([*parts, f"Measured on: {processor()}."]) + "\n"
    path.write_text(text, encoding="utf-8")
    if show:
        print(f"\n{text}\nData and plots are in {path.parent}")


def power_of_ten(value: float) -> str:
    return f"{value:.0e}".replace("e-0", "e-")
