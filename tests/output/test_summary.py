#!/usr/bin/env python3
"""The summary, -save_final, -reference and the exit status."""
import math
import unittest
from pathlib import Path

import numpy as np

import decay
import support


class Summary(support.InOwnFolder):
    def test_values(self):
        summary = decay.run("-fields 3 -rate 2 -ts_adapt_type none -ts_dt 0.03125", ranks=2)
        expected = {"problem": "decay", "parameters": "rate=2", "mesh": "6x5", "ranks": "2", "type": "rk",
                    "steps": "32", "rejections": "0", "time": "1"}
        self.assertEqual({name: summary[name] for name in expected}, expected)
        statistics = [float(word) for word in summary["field u2"].split()[1::2]]
        np.testing.assert_allclose(statistics, np.array([0, 66, 33]) * math.exp(-2), rtol=1e-7)
        self.assertGreater(float(summary["seconds"]), 0)

    def test_reference_on_other_ranks(self):
        decay.run("-fields 2 -da_processors_x 2 -save_final final.bin", ranks=2)
        self.assertLess(float(decay.run("-fields 2 -reference final.bin")["error"]), 1e-10)
        error = float(decay.run("-fields 2 -rate 2 -reference final.bin", ranks=3)["error"])
        self.assertAlmostEqual(error, 44 * (math.exp(-1) - math.exp(-2)), places=4)

    def test_bad_reference(self):
        decay.run("-save_final final.bin")
        Path("short.bin").write_bytes(Path("final.bin").read_bytes()[:-8])
        Path("empty.bin").touch()
        decay.refuse("-reference final.bin -fields 2", "has 30 unknowns and this run has 60")
        decay.refuse("-reference short.bin", "short.bin is truncated")
        decay.refuse("-reference empty.bin", "not a PETSc binary Vec")
        decay.refuse("-reference missing.bin", "Cannot read missing.bin")
        decay.refuse("-save_final missing/final.bin", "Cannot write missing/final.bin")
        decay.refuse("-save_final", "-save_final needs a file name")

    def test_divergence_fails(self):
        support.fail(decay.command("-rate 1e200 -ts_type euler -ts_adapt_type none", 2), "diverged")
        support.fail(decay.command("-ts_max_reject 0 -ts_dt 1 -ts_error_if_step_fails 0"), "diverged")

    @unittest.skipIf(support.petsc_defines("HAVE_HDF5"), "this PETSc has HDF5")
    def test_without_hdf5(self):
        for option in ("-output", "-checkpoint", "-restart"):
            decay.refuse(f"{option} run.h5", "--download-hdf5")


unittest.main()
