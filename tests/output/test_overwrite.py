#!/usr/bin/env python3
"""No option destroys a file of another kind than its own, unless -overwrite is given."""
import os
import unittest
from pathlib import Path

import h5py

import decay
import support


def contents():
    return {path: path.read_bytes() for path in Path().iterdir()}


class Overwrite(support.InOwnFolder):
    def keeps_all(self, options, *phrases):
        before = contents()
        decay.refuse(options, *phrases, ranks=1)
        self.assertEqual(contents(), before)

    def test_our_files_of_another_kind(self):
        decay.run("-output series.h5 -checkpoint state.h5 -save_final final.bin")
        self.keeps_all("-restart series.h5 -checkpoint series.h5", "-checkpoint would overwrite series.h5",
                       "a time series", "-overwrite")
        self.keeps_all("-output state.h5", "-output would overwrite state.h5, which is a checkpoint")
        self.keeps_all("-save_final series.h5", "-save_final would overwrite series.h5")
        self.keeps_all("-checkpoint final.bin", "a PETSc binary Vec")
        self.keeps_all("-save_final final.bin.gz", "-save_final would overwrite final.bin")
        decay.refuse("-checkpoint series.h5", "-checkpoint would overwrite series.h5", ranks=2)
        decay.run("-restart series.h5 -checkpoint series.h5 -overwrite")
        with h5py.File("series.h5") as file:
            self.assertEqual(len(file["time"]), 1)

    def test_a_run_can_be_repeated(self):
        Path("a&b.h5").touch()
        for options in "-ts_max_time 0", "-dim 1", "-dim 3":
            decay.run(f"{options} -output a&b.h5 -checkpoint state.h5 -save_final final.bin")
        with h5py.File("a&b.h5") as file:
            self.assertEqual(file["mesh"].attrs["dimension"], 3)

    def test_files_of_others(self):
        for name in "notes.txt", "view.xmf", "state.h5.part":
            Path(name).write_text("a year of work\n")
        with h5py.File("data.h5", "w") as file:
            file.attrs["format"] = "theirs"
            file["time"] = [1.0]
        Path("cut.h5").write_bytes(Path("data.h5").read_bytes()[:200])
        for option in "-output", "-checkpoint", "-save_final":
            for name in "notes.txt", "data.h5", "cut.h5":
                self.keeps_all(f"{option} {name}", f"{option} would overwrite {name}")
        self.keeps_all("-output view.h5", "-output would overwrite view.xmf")
        self.keeps_all("-checkpoint state.h5", "-checkpoint would overwrite state.h5.part")

    def test_one_file_under_two_names(self):
        decay.run("-checkpoint state.h5")
        os.symlink("state.h5", "link.h5")
        self.keeps_all("-output link.h5 -checkpoint state.h5 -overwrite", "both use")
        self.keeps_all("-restart state.h5 -save_final link.h5 -overwrite", "both use")
        self.keeps_all("-output new.h5.part -checkpoint new.h5", "both use")


decay.require_hdf5()
unittest.main()
