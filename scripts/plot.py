#!/usr/bin/env python3
"""Draws the fields and the step-size history in a file from a tutorial's -output or -checkpoint."""
import argparse
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn


def hand_over(problem: ImportError) -> NoReturn:
    """The first python3 on PATH often lacks the system's packages, so look once for another Python."""
    finder = Path(__file__).resolve().parents[1] / "config" / "find_python.sh"
    if finder.exists() and "TSIMEXP_HANDED_OVER" not in os.environ:
        found = subprocess.run([str(finder), "numpy", "h5py", "matplotlib"], capture_output=True, text=True)
        if found.returncode == 0:
            python = found.stdout.strip()
            os.execve(python, [python, *sys.argv], {**os.environ, "TSIMEXP_HANDED_OVER": "1"})
    sys.exit(f"plot.py: {sys.executable} cannot import what it needs ({problem}): install h5py and matplotlib, "
             "or set PYTHON to a Python that has them")


try:
    import h5py
    import numpy as np
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ImportError as error:
    hand_over(error)

FORMAT_VERSION = 1
PANEL_INCHES = 2.6


@dataclass
class Field:
    name: str
    frames: list[np.ndarray]  # each of shape (ny, nx)


@dataclass
class Series:
    title: str
    dimension: int
    x: np.ndarray
    y: np.ndarray
    times: np.ndarray
    fields: list[Field]
    step_times: np.ndarray
    step_sizes: np.ndarray


def text(value: object) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def read_plane(dataset: h5py.Dataset, dimension: int, is_complex: bool) -> np.ndarray:
    """The middle plane of a 3D field, and the modulus of a complex one."""
    values = dataset[dataset.shape[0] // 2] if dimension == 3 else dataset[()]
    return np.atleast_2d(np.linalg.norm(values, axis=-1) if is_complex else values)


def read(path: Path, most_frames: int) -> Series:
    with h5py.File(path, "r") as file:
        if text(file.attrs.get("format")) != "tsimexp":
            raise ValueError("it is not a tsimexp file; write one with a tutorial's -output")
        if file.attrs["format_version"] != FORMAT_VERSION:
            raise ValueError(f"it has format version {file.attrs['format_version']}, not {FORMAT_VERSION}")
        times = file["time"][()]
        if len(times) == 0:
            raise ValueError("it has no frame yet")
        chosen = np.unique(np.linspace(len(times) - 1, 0, most_frames).round().astype(int))
        dimension = int(file["mesh"].attrs["dimension"])
        is_complex = text(file.attrs["scalar_type"]) == "complex"

        fields = []
        for key in (f"field{i}" for i in range(file["fields"].attrs["count"])):
            name = text(file["fields"].attrs[key])
            frames = [read_plane(file[f"frames/{frame}/{key}"], dimension, is_complex) for frame in chosen]
            fields.append(Field(f"|{name}|" if is_complex else name, frames))

        parameters = file["parameters"].attrs if "parameters" in file else {}
        details = [f"{name} = {value:g}" for name, value in parameters.items()]
        details.append(" × ".join(str(len(file["mesh"][axis])) for axis in "xyz"[:dimension]) + " nodes")
        if dimension == 3:
            details.append(f"plane z = {file['mesh/z'][len(file['mesh/z']) // 2]:.3g}")
        title = f"{text(file.attrs['problem'])} by {text(file.attrs['ts_type'])}:  {',  '.join(details)}"
        return Series(title, dimension, file["mesh/x"][()], file["mesh/y"][()], times[chosen], fields,
                      file["steps/time"][()], file["steps/size"][()])


def draw_curves(axes: Axes, series: Series, field: Field) -> None:
    for time, values in zip(series.times, field.frames):
        axes.plot(series.x, values[0], label=f"t = {time:.3g}")
    axes.set(xlabel="x", ylabel=field.name)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def draw_images(figure: Figure, row: list[Axes], series: Series, field: Field) -> None:
    """One colour scale for all the frames of a field."""
    values = np.ma.masked_invalid(field.frames)
    for axes, time, frame in zip(row, series.times, values):
        image = axes.pcolormesh(series.x, series.y, frame, shading="nearest", vmin=values.min(), vmax=values.max(),
                                rasterized=True)
        axes.set(title=f"{field.name} at t = {time:.3g}", aspect="equal")
        axes.tick_params(labelleft=axes is row[0])
    figure.colorbar(image, ax=row, pad=0.015, shrink=0.85)


def draw_steps(axes: Axes, series: Series) -> None:
    edges = np.concatenate([series.step_times[:1] - series.step_sizes[:1], series.step_times])
    axes.stairs(series.step_sizes, edges, baseline=None, linewidth=1.5)
    axes.set(xlabel="t", ylabel="step size", yscale="log", title=f"{len(series.step_sizes)} steps",
             xlim=(edges[0], edges[-1]), ylim=(series.step_sizes.min() / 2, series.step_sizes.max() * 2))
    axes.grid(alpha=0.3)


def draw(series: Series) -> Figure:
    columns = len(series.times)
    heights = [1.0] * len(series.fields) + [0.7] * (len(series.step_sizes) > 0)
    width, height = max(PANEL_INCHES * columns + 0.8, 7), (PANEL_INCHES + 0.4) * sum(heights) + 0.6
    figure = Figure(figsize=(width, height), constrained_layout=True)
    figure.suptitle(series.title)
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for row, field in enumerate(series.fields):
        if series.dimension == 1:
            draw_curves(figure.add_subplot(grid[row, :]), series, field)
        else:
            draw_images(figure, [figure.add_subplot(grid[row, column]) for column in range(columns)], series, field)
    if len(series.step_sizes):
        draw_steps(figure.add_subplot(grid[-1, :]), series)
    return figure


def default_picture(file: Path) -> Path:
    """Named like the XDMF file. It replaces only a picture that Matplotlib drew, which says so in its first bytes."""
    picture = file.with_name((file.stem if file.suffix in (".h5", ".hdf5") else file.name) + ".png")
    if picture.is_file():
        with picture.open("rb") as old:
            if b"Software\0Matplotlib" not in old.read(256):
                sys.exit(f"plot.py: {picture} exists and is not a plot; name the picture with -o")
    return picture


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("-o", "--output", type=Path, help="the picture (default: the file's name with .png)")
    parser.add_argument("--frames", type=int, default=4, help="how many frames to draw, the last among them")
    arguments = parser.parse_args()
    if arguments.frames < 1:
        parser.error("--frames must be 1 or more")
    if not arguments.file.is_file():
        sys.exit(f"plot.py: there is no file {arguments.file}")
    picture = arguments.output or default_picture(arguments.file)
    try:
        series = read(arguments.file, arguments.frames)
    except (OSError, KeyError, ValueError) as error:
        sys.exit(f"plot.py: cannot read {arguments.file}: {error}")
    try:
        draw(series).savefig(picture, dpi=100)
    except (OSError, ValueError) as error:
        sys.exit(f"plot.py: cannot write {picture}: {error}")
    print(f"picture: {picture}")


if __name__ == "__main__":
    main()
