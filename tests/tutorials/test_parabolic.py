#!/usr/bin/env python3
"""The parabolic tutorial against its exact solution; long_parabolic.py has the rest of the table in parallel."""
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


unittest.main()
