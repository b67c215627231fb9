#!/usr/bin/env python3
"""-output: the HDF5 time series, its XDMF file and its picture."""
import os
import sys
import unittest
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import h5py
import numpy as np
from matplotlib.image import imread

import decay
import support

PLOT = [sys.executable, support.SOURCE / "scripts" / "plot.py"]


class Series(support.InOwnFolder):
    def check_frames(self, file, fields=1, rtol=1e-7):
        for frame, time in enumerate(file["time"]):
            for field in range(fields):
                np.testing.assert_allclose(decay.stored(file, frame, field), decay.exact(file, field, time), rtol=rtol)

    def test_fields_in_each_dimension(self):
        for dimension, fields, ranks in (1, 1, 2), (2, 2, 3), (3, 3, 2):
            summary = decay.run(f"-dim {dimension} -fields {fields} -output run.h5", ranks)
            with self.subTest(dimension=dimension), h5py.File("run.h5") as file:
                self.check_frames(file, fields)
                np.testing.assert_allclose(file["mesh/x"], np.linspace(-1, 1, 6))
                np.testing.assert_allclose(file["mesh/y"], np.linspace(0, 2, 5) if dimension > 1 else [0])
                np.testing.assert_allclose(file["mesh/z"], np.linspace(1, 4, 4) if dimension > 2 else [0])
                self.assertEqual((file["time"][0], file["time"][-1]), (0, 1))
                self.assertEqual(len(file["steps/size"]), int(summary["steps"]))
                np.testing.assert_allclose(np.cumsum(file["steps/size"]), file["steps/time"])

    def test_description(self):
        decay.run("-fields 2 -rate 0.25 -output run.h5")
        with h5py.File("run.h5") as file:
            self.assertEqual(dict(file.attrs), {"format": b"tsimexp", "format_version": 1, "problem": b"decay",
                                                "ts_type": b"rk",
                                                "scalar_type": b"complex" if decay.COMPLEX else b"real"})
            self.assertEqual(dict(file["parameters"].attrs), {"rate": 0.25})
            self.assertEqual(dict(file["fields"].attrs), {"count": 2, "field0": b"a", "field1": b"b & <c>"})

    def test_interval_and_long_history(self):
        decay.run("-output run.h5 -output_interval 0.25 -ts_adapt_type none -ts_dt 4e-4")
        with h5py.File("run.h5") as file:
            np.testing.assert_allclose(file["time"], [0, 0.25, 0.5, 0.75, 1])
            np.testing.assert_allclose(file["steps/size"], np.full(2500, 4e-4), rtol=1e-6)

    def test_last_frame_in_each_final_time_mode(self):
        for mode, last in ("interpolate", 1), ("stepover", 1.2):
            decay.run(f"-output run.h5 -output_interval 0 -ts_adapt_type none -ts_dt 0.3 -ts_exact_final_time {mode}")
            with self.subTest(mode=mode), h5py.File("run.h5") as file:
                np.testing.assert_allclose(file["time"], [0, 0.3, 0.6, 0.9, last])
                self.check_frames(file, rtol=1e-4)

    def test_output_leaves_the_run_alone(self):
        decay.run("-save_final plain.bin")
        summary = decay.run("-reference plain.bin -output run.h5 -checkpoint state.h5 -checkpoint_seconds 0")
        self.assertEqual(float(summary["error"]), 0)

    def test_xdmf_matches_the_datasets(self):
        Path("out").mkdir()
        decay.run("-fields 2 -output out/a&b.h5", ranks=2)
        grids = ElementTree.parse("out/a&b.xmf").findall("Domain/Grid/Grid")
        with h5py.File("out/a&b.h5") as file:
            self.assertEqual([float(grid.find("Time").get("Value")) for grid in grids], list(file["time"]))
            for frame, grid in enumerate(grids):
                self.assertEqual(grid.find("Topology").get("Dimensions"), "1 5 6")
                self.assertEqual([field.get("Name") for field in grid.iter("Attribute")], ["a", "b & <c>"])
                self.assertEqual(grid.find("Attribute/DataItem").text, f"a&b.h5:/frames/{frame}/field0")
                for item in grid.iter("DataItem"):
                    size = np.prod([int(n) for n in item.get("Dimensions").split()])
                    self.assertEqual(file[item.text.split(":")[1]].size, size)

    def test_bad_settings(self):
        Path("folder.xmf").mkdir()
        decay.refuse("-output missing/run.h5", "Cannot write missing/run.h5")
        decay.refuse("-output folder.h5", "Cannot write folder.xmf")
        decay.refuse("-output run.xmf", "both use run.xmf")
        decay.refuse("-output run.h5 -checkpoint ./run.h5", "-output and -checkpoint both use")
        decay.refuse("-output run.h5 -output_interval -1", "must be 0 or more")
        self.assertEqual([path.name for path in Path().iterdir()], ["folder.xmf"])

    def test_each_series_has_its_own_xdmf_and_picture(self):
        for name in "g0.1", "g0.2":
            decay.run(f"-output {name}")
        for name in "g0.1", "g0.2":
            self.assertIn(f">{name}:/frames/0/field0<", Path(f"{name}.xmf").read_text())
        self.assertIn("picture: g0.1.png", support.succeed([*PLOT, "g0.1", "--frames", "1"]))
        decay.refuse("-output g0.1.h5", "-output would overwrite g0.1.xmf")

    def test_names_that_petsc_expands(self):
        Path("out").mkdir()
        with mock.patch.dict(os.environ, RUN="out/first"):
            decay.run("-output ${RUN}.h5 -checkpoint ${RUN}.state -save_final ${RUN}.bin", ranks=2)
            decay.run("-restart ${RUN}.state -reference ${RUN}.bin")
            decay.refuse("-output out/first.h5 -checkpoint ${RUN}.h5", "both use")
        self.assertEqual(sorted(os.listdir("out")), ["first.bin", "first.h5", "first.state", "first.xmf"])
        self.assertEqual(os.listdir(), ["out"])
        self.assertIn(">first.h5:/mesh/x<", Path("out/first.xmf").read_text())
        decay.refuse("-output ${RUN", "-output ${RUN has a ${ without its }")

    def test_plot_where_the_first_python_lacks_h5py(self):
        decay.run("-output run.h5")
        bare = [sys.executable, "-S", *PLOT[1:], "run.h5", "--frames", "1"]
        self.assertIn("picture: run.png", support.succeed(bare, env={**os.environ, "PYTHON": sys.executable}))
        support.fail(bare, "install h5py and matplotlib", env={**os.environ, "PYTHON": "missing"})
        Path("run.png").write_bytes(b"a photograph")
        support.fail([*PLOT, "run.h5"], "run.png exists and is not a plot")

    def test_plot(self):
        for options in "-dim 1 -output", "-dim 2 -fields 2 -output", "-dim 3 -checkpoint":
            decay.run(f"{options} run.h5 -overwrite")
            self.assertIn("picture: run.png", support.succeed([*PLOT, "run.h5"]))
            pixels = imread("run.png")
            self.assertGreater(np.count_nonzero(abs(pixels[..., 0] - pixels[..., 2]) > 0.2), 1000, "nothing in colour")
        Path("short.h5").write_bytes(Path("run.h5").read_bytes()[:1000])
        self.assertNotIn("Traceback", support.fail([*PLOT, "short.h5"], "cannot read short.h5"))


decay.require_hdf5()
unittest.main()
