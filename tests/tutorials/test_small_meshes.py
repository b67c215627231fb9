#!/usr/bin/env python3
"""Each tutorial on a small mesh: our types, and the tutorial's other code paths, against a tight run of PETSc's bdf."""
import unittest

import tutorial

PROBLEMS = {
    "allen_cahn": "-mesh 32 -epsilon 0.04 -ts_max_time 0.01",
    "schnakenberg": "-mesh 24 -ts_max_time 0.01",
    "brusselator_3d": "-mesh 8 -ts_max_time 1",
    "finite_element": "-mesh 25 -ts_max_time 0.2",
    "robertson": "-mesh 12 -ts_max_time 1",
}
VARIANTS = [
    ("-ts_type himexp", 1),
    ("-ts_type himexp2j", 1),
    ("-ts_type exprb43", 1),
    ("-ts_type himexp -pc_type mg -pc_mg_levels 2", 2),
]
PETSC_VARIANTS = [
    ("allen_cahn", "-ts_type rk", 3),
    ("brusselator_3d", "-ts_type rosw -dm_mat_type baij", 2),
    ("schnakenberg", "-ts_type arkimex -pc_type mg -pc_mg_levels 3", 1),
    ("finite_element", "-ts_type arkimex -form implicit", 1),
    ("finite_element", "-ts_type arkimex -ts_arkimex_type ars443 -ts_adapt_type none -ts_dt 1e-3", 1),
]


class SmallMeshes(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        for name, options in PROBLEMS.items():
            tutorial.run(name, f"{options} -ts_type bdf -ts_bdf_order 5 -ts_dt 1e-8 {tutorial.tolerances(1e-10)} "
                         f"-save_final {name}.bin")

    def check(self, name, variant, ranks):
        with self.subTest(tutorial=name, options=variant, ranks=ranks):
            options = f"{PROBLEMS[name]} {variant} {tutorial.tolerances(1e-7)} -reference {name}.bin"
            self.assertLess(float(tutorial.run(name, options, ranks)["error"]), 2e-4)

    def test_our_types(self):
        for name in PROBLEMS:
            for variant, ranks in VARIANTS:
                self.check(name, variant, ranks)

    def test_petsc_types(self):
        for name, variant, ranks in PETSC_VARIANTS:
            self.check(name, variant, ranks)


unittest.main()
