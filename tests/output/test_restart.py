#!/usr/bin/env python3
"""-checkpoint and -restart."""
import os
import shutil
import signal
import subprocess
import time
import unittest
from pathlib import Path

import h5py
import numpy as np

import decay
import support

# Written by: decay -fields 2 -ts_max_time 0.5 -checkpoint version1.h5
VERSION_1 = Path(__file__).with_name("version1.h5")


class Restart(support.InOwnFolder):
    def test_agrees_with_the_unbroken_run_on_other_ranks(self):
        decay.run("-dim 3 -fields 2 -save_final unbroken.bin")
        first = decay.run("-dim 3 -fields 2 -ts_max_time 0.4 -checkpoint state.h5", ranks=3)
        second = decay.run("-dim 3 -fields 2 -restart state.h5 -reference unbroken.bin -output rest.h5", ranks=2)
        self.assertLess(float(second["error"]), 1e-6)
        with h5py.File("rest.h5") as file:
            self.assertEqual(file["time"][0], 0.4)
            self.assertEqual(int(second["steps"]), int(first["steps"]) + len(file["steps/size"]))

    def test_tutorial_with_our_types(self):
        def allen_cahn(ranks, options):
            command = [support.BUILD / "bin" / "allen_cahn", *f"{problem} {options}".split()]
            return support.summary(support.succeed(support.on_ranks(ranks, *command)))

        for method in "himexp", "himexp2j", "sbdf2 -ts_dt 2e-6":
            problem = f"-da_grid_x 24 -da_grid_y 24 -epsilon 0.04 -ts_rtol 1e-6 -ts_atol 1e-6 -ts_type {method}"
            allen_cahn(1, "-ts_max_time 2e-3 -save_final unbroken.bin")
            allen_cahn(2, "-ts_max_time 1e-3 -checkpoint state.h5")
            summary = allen_cahn(1, "-ts_max_time 2e-3 -restart state.h5 -reference unbroken.bin")
            self.assertLess(float(summary["error"]), 2e-5, method)

    def test_fixed_step_survives_a_shortened_last_step(self):
        fixed = "-ts_adapt_type none -ts_dt 0.1"
        decay.run(f"{fixed} -ts_max_time 0.25 -checkpoint state.h5")
        decay.run(f"{fixed} -restart state.h5 -output rest.h5")
        with h5py.File("rest.h5") as file:
            self.assertAlmostEqual(file["steps/size"][0], 0.1)

    def test_checkpoint_holds_the_interpolated_state(self):
        decay.run("-ts_adapt_type none -ts_dt 0.3 -ts_exact_final_time interpolate -checkpoint state.h5")
        with h5py.File("state.h5") as file:
            self.assertEqual(list(file["time"]), [1])
            np.testing.assert_allclose(decay.stored(file, 0), decay.exact(file, 0, 1), rtol=1e-4)

    def test_from_a_series_and_from_a_finished_run(self):
        first = decay.run("-output run.h5")
        again = decay.run("-restart run.h5 -checkpoint state.h5")
        self.assertEqual((again["steps"], again["field a"]), (first["steps"], first["field a"]))
        self.assertEqual(decay.run("-restart state.h5 -checkpoint state.h5 -ts_max_time 2")["time"], "2")
        decay.refuse("-restart state.h5", "past the final time", "-ts_max_time")
        decay.refuse("-restart state.h5 -ts_max_time 3 -output run.h5", "would overwrite the earlier frames")

    @unittest.skipIf(decay.COMPLEX, "the file is real")
    def test_version_1(self):
        with h5py.File(VERSION_1) as file:
            self.assertEqual(file.attrs["format_version"], 1)
        shutil.copy(VERSION_1, "old.h5")
        summary = decay.run("-fields 2 -restart old.h5", ranks=2)
        self.assertAlmostEqual(float(summary["field a"].split()[-1]), 11 / np.e, places=6)

    def test_kill_during_a_write(self):
        mesh = "-da_grid_x 200 -da_grid_y 200"
        draft = Path("state.h5.part")
        options = f"{mesh} -ts_adapt_type none -ts_dt 1e-4 -checkpoint state.h5 -checkpoint_seconds 0"
        with subprocess.Popen(decay.command(options), stdout=subprocess.DEVNULL) as process:
            try:
                # Freeze the run until it is caught with a draft half written
                while True:
                    time.sleep(0.003)
                    os.kill(process.pid, signal.SIGSTOP)
                    self.assertTrue(os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1]), "the run ended")
                    if Path("state.h5").exists() and draft.exists() and draft.stat().st_size < 200 * 200 * 8:
                        break
                    os.kill(process.pid, signal.SIGCONT)
            finally:
                process.kill()
        self.assertEqual(decay.run(f"{mesh} -restart state.h5 -checkpoint state.h5", ranks=2)["time"], "1")
        self.assertFalse(draft.exists())

    def test_blow_up_keeps_the_last_sound_checkpoint(self):
        options = "-rate 1e200 -ts_type euler -ts_adapt_type none -checkpoint state.h5 -checkpoint_seconds 0"
        support.fail(decay.command(options), "diverged")
        with h5py.File("state.h5") as file:
            self.assertTrue(np.isfinite(decay.stored(file, 0)).all())

    def test_file_of_another_run(self):
        decay.run("-ts_max_time 0.5 -checkpoint state.h5")
        decay.refuse("-restart state.h5 -rate 2", "its rate is 1", "not 2")
        decay.refuse("-restart state.h5 -problem growth", "its problem is decay, not growth")
        decay.refuse("-restart state.h5 -fields 2", "it has 1 fields, not 2")
        decay.refuse("-restart state.h5 -da_grid_y 7", "its mesh has 5 nodes in /mesh/y, not 7")

    def test_damaged_file(self):
        decay.run("-ts_max_time 0.5 -checkpoint state.h5")
        whole = Path("state.h5").read_bytes()
        for length in 0, len(whole) // 2, len(whole) - 1:
            Path("bad.h5").write_bytes(whole[:length])
            decay.refuse("-restart bad.h5", "is truncated or is not an HDF5 file")
        damages = {
            "is not a tsimexp file": lambda file: file.attrs.pop("format"),
            "has format version 2": lambda file: file.attrs.modify("format_version", 2),
            "has no dataset /frames/0/field0": lambda file: file.pop("frames/0/field0"),
            "has no complete frame": lambda file: file["time"].resize([0]),
            "its mesh has a node at": lambda file: file["mesh/x"].__setitem__(0, -2),
            "its fields have the norm": lambda file: file["frames/0/field0"].__setitem__(2, 0),
        }
        for message, damage in damages.items():
            Path("bad.h5").write_bytes(whole)
            with h5py.File("bad.h5", "r+") as file:
                damage(file)
            decay.refuse("-restart bad.h5", message)

    def test_bad_paths(self):
        decay.refuse("-restart missing.h5", "Cannot read missing.h5")
        decay.refuse("-checkpoint missing/state.h5", "Cannot write missing/state.h5")
        decay.refuse("-checkpoint .", "Not a regular file")


decay.require_hdf5()
unittest.main()
