#!/usr/bin/env python3
"""The parabolic tutorial against its exact solution; long_parabolic.py has the rest of the table in parallel."""
import itertools
import unittest

import parabolic_table
import tutorial


class Parabolic(unittest.TestCase):
    def test_table(self):
        parabolic_table.check(self, ranks=1)
        for ranks in (2, 3):
            parabolic_table.check(self, ranks, columns=2)

    def test_adaptive_types(self):
        for ts_type in ("himexp", "exprb43", "bdf", "rosw", "arkimex"):
            with self.subTest(type=ts_type):
                summary = tutorial.run("parabolic", f"-mesh 50 -ts_type {ts_type} {tutorial.tolerances(1e-7)}")
                self.assertLess(float(summary["exact error"]), 3e-5)

    def test_default_needs_few_products(self):
        """A series alone needs thousands for each step on this mesh."""
        summary = tutorial.run("parabolic", "-ts_type himexp -ts_view")
        counts = {name.strip(): value for name, value in summary.items()}
        self.assertLess(int(counts["products"]), 100 * int(summary["steps"]))

    def test_forms(self):
        """Only the split form has a Jacobian for each side."""
        for ts_type, form in [("rk", "explicit"), *itertools.product(("himexp", "bdf"), ("implicit", "explicit"))]:
            with self.subTest(type=ts_type, form=form):
                choice = f"-ts_type {ts_type}" + ("" if ts_type == "rk" else f" -form {form}")
                summary = tutorial.run("parabolic", f"-mesh 12 {choice} {tutorial.tolerances(1e-7)} -ts_view")
                self.assertLess(float(summary["exact error"]), 3e-5)
                if ts_type == "himexp":
                    sides = [name.split()[-1] for name in summary if "Jacobian of the" in name]
                    self.assertEqual(sides, ["IFunction" if form == "implicit" else "RHSFunction"])


unittest.main()
