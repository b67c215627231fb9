#!/usr/bin/env python3
"""What a very stiff N does to the step control, at the loose tolerances that people try first."""
import unittest

import tutorial

ROBERTSON = "-mesh 16"
FRONT = "-mesh 40 -epsilon 0.03 -ts_max_time 0.03"


class StiffReactions(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        tight = f"-form implicit -ts_type bdf -ts_bdf_order 5 -ts_dt 1e-8 {tutorial.tolerances(1e-10)}"
        tutorial.run("robertson", f"{ROBERTSON} {tight} -save_final robertson.bin")
        tutorial.run("allen_cahn", f"{FRONT} {tight} -save_final front.bin")

    def test_species_far_below_the_absolute_tolerance(self):
        for tolerance in (1e-2, 3e-3, 2e-3, 1e-3, 7e-4, 5e-4, 1e-4, 1e-5):
            with self.subTest(tolerance=tolerance):
                options = f"{ROBERTSON} {tutorial.tolerances(tolerance)} -ts_max_steps 100 -reference robertson.bin"
                summary = tutorial.run("robertson", options)
                self.assertEqual(float(summary["time"]), 40)
                self.assertLess(float(summary["error"]), 3 * tolerance)

    def test_preconditioner_for_diffusion_alone(self):
        summary = tutorial.run("robertson", f"{ROBERTSON} {tutorial.tolerances(1e-6)} -ts_phi_type davidson "
                               "-ts_phi_max_products 100 -ts_max_snes_failures 1 -reference robertson.bin", ranks=2)
        self.assertLess(float(summary["error"]), 3e-6)

    def test_adaptive_steps_move_a_front_no_more_than_equal_ones(self):
        options = f"{FRONT} -ts_type himexp2j -reference front.bin"
        adaptive = tutorial.run("allen_cahn", f"{options} {tutorial.tolerances(1e-5)}")
        equal = tutorial.run("allen_cahn", f"{options} -ts_adapt_type none -ts_dt {0.03 / int(adaptive['steps'])}")
        self.assertLess(float(adaptive["error"]), 2 * float(equal["error"]))


unittest.main()
