#!/usr/bin/env python3
"""The heated cavity, a DAE of index 2, with scalar tolerances and the program's own preconditioner."""
import array
import sys
import unittest
from pathlib import Path

import support
import tutorial

TOLERANCE = 1e-5
# While the flow still overshoots
EARLY = "-mesh 10 -ts_max_time 0.05"
# Good to 1e-5; at shorter steps the pressure takes up more of what Newton's method leaves
FINE_STEPS = "-ts_type bdf -ts_bdf_order 3 -ts_adapt_type none -ts_dt 5e-5"
# G. de Vahl Davis, Natural convection of air in a square cavity: a bench mark numerical solution, Int. J. Numer. Meth.
# Fluids 3 (1983), 249-264. The mean Nusselt number for Ra = 1e4 and Pr = 0.71, as others quote it from there.
PUBLISHED_NUSSELT = 2.243


def solve(options, ranks=1):
    """Returns the summary as numbers, and the solution, whose ordering depends on the ranks."""
    summary = tutorial.run("convection", f"{options} -ts_view_solution binary:solution.bin", ranks)
    names = ("steps", "Nusselt number", "largest vertical speed", "largest divergence")
    header = 16 if support.petsc_defines("USE_64BIT_INDICES") else 8
    values = array.array("d", Path("solution.bin").read_bytes()[header:])
    if sys.byteorder == "little":
        values.byteswap()
    return {name: float(summary[name]) for name in names}, values


class Convection(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.serial, cls.solution = solve(f"{EARLY} {tutorial.tolerances(TOLERANCE)}")
        cls.parallel, _ = solve(f"{EARLY} {tutorial.tolerances(TOLERANCE)}", 2)

    def test_ranks_agree(self):
        for name in ("Nusselt number", "largest vertical speed"):
            self.assertAlmostEqual(self.parallel[name] / self.serial[name], 1, delta=10 * TOLERANCE, msg=name)
        self.assertAlmostEqual(self.parallel["steps"] / self.serial["steps"], 1, delta=0.2)

    def test_agrees_with_fine_steps(self):
        """In every unknown. The zero of the pressure is arbitrary, so that is held to its largest value."""
        _, right = solve(f"{EARLY} {FINE_STEPS}")
        self.assertEqual(len(self.solution), len(right))
        errors = [abs(ours - value) for ours, value in zip(self.solution, right)]
        # A row of ten cells holds v, u, T and p of each, and then u on the right wall
        pressure = {41 * row + 4 * cell + 3 for row in range(10) for cell in range(10)}
        self.assertLess(max(errors[i] for i in pressure), TOLERANCE * max(abs(right[i]) for i in pressure))
        others = [error / (1 + abs(right[i])) for i, error in enumerate(errors) if i not in pressure]
        self.assertLess(max(others), 5 * TOLERANCE)
        self.assertLess(self.serial["steps"], 70)

    def test_free_of_divergence(self):
        """Far below what an error of one tolerance in a velocity would give."""
        for summary in (self.serial, self.parallel):
            self.assertLess(summary["largest divergence"], TOLERANCE * summary["largest vertical speed"])

    def test_steady_nusselt_number(self):
        """Extrapolated from two meshes, since the differences are of second order."""
        coarse, fine = (solve(f"-mesh {cells} {tutorial.tolerances(1e-4)}")[0] for cells in (12, 24))
        limit = (4 * fine["Nusselt number"] - coarse["Nusselt number"]) / 3
        self.assertAlmostEqual(limit, PUBLISHED_NUSSELT, delta=0.01)
        self.assertLess(fine["steps"], 110)

    def test_bad_options(self):
        program = support.BUILD / "bin" / "convection"
        support.fail([program, "-mesh", "1"], "-mesh must be 4 or more")
        support.fail([program, "-prandtl", "0"], "-prandtl must be positive")


unittest.main()
