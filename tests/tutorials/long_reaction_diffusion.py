#!/usr/bin/env python3
"""Allen-Cahn and Schnakenberg at the paper's sizes, against the values of an independent NumPy implementation."""
import unittest

import tutorial

TIGHT = f"-ts_type bdf -ts_bdf_order 5 -snes_type ksponly -ksp_type bcgs -ts_dt 1e-9 {tutorial.tolerances(1e-11)}"


class PaperSizes(unittest.TestCase):
    def check_errors(self, name, final_time, table):
        for ts_type, steps, expected in table:
            for ranks in (1, 2, 3):
                with self.subTest(type=ts_type, steps=steps, ranks=ranks):
                    options = f"{tutorial.fixed_steps(ts_type, final_time, steps)} -reference {name}.bin"
                    self.assertAlmostEqual(float(tutorial.run(name, options, ranks)["error"]) / expected, 1, delta=0.05)

    def test_allen_cahn(self):
        for epsilon, mean in ((0.02, -0.9322479), (0.005, -0.7130523), (0.01, -0.9153188)):
            summary = tutorial.run("allen_cahn", f"-epsilon {epsilon} {TIGHT} -save_final allen_cahn.bin")
            self.assertAlmostEqual(tutorial.statistics(summary, "u")[2], mean, delta=1e-6)
        self.check_errors("allen_cahn", 0.075, [("himexp2j", 375, 2.24e-2), ("himexp2j", 750, 4.50e-3),
                                                ("himexp2j", 1500, 1.05e-3), ("sbdf2", 3750, 3.58e-3),
                                                ("sbdf2", 7500, 8.58e-4)])

    def test_schnakenberg(self):
        least, most, _ = tutorial.statistics(tutorial.run("schnakenberg", f"{TIGHT} -save_final schnakenberg.bin"), "u")
        self.assertAlmostEqual(least, 0.6095808, delta=1e-6)
        self.assertAlmostEqual(most, 1.4185443, delta=1e-6)
        self.check_errors("schnakenberg", 0.1, [("himexp2j", 40, 5.1e-3), ("himexp2j", 80, 5.6e-4)])


unittest.main()
