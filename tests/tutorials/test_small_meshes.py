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
# The largest error and number of steps: several times what each type needs
LIMITS = {
    "allen_cahn": {"himexp": (2e-7, 200), "himexp2j": (1e-5, 2000), "exprb43": (2e-6, 150)},
    "schnakenberg": {"himexp": (1e-6, 300), "himexp2j": (5e-6, 2000), "exprb43": (1e-7, 150)},
    "brusselator_3d": {"himexp": (1e-6, 150), "himexp2j": (1e-4, 800), "exprb43": (5e-7, 200)},
    "finite_element": {"himexp": (5e-6, 200), "himexp2j": (1e-4, 1500), "exprb43": (2e-6, 300)},
    "robertson": {"himexp": (2e-6, 150), "himexp2j": (1e-5, 150), "exprb43": (1e-6, 80)},
}
VARIANTS = [
    ("himexp", "", 1),
    ("himexp2j", "", 1),
    ("exprb43", "", 1),
    ("himexp", "-pc_type mg -pc_mg_levels 2", 2),
]
PETSC_VARIANTS = [
    ("allen_cahn", "-ts_type rk", 3, (1e-5, 300)),
    ("brusselator_3d", "-ts_type rosw -dm_mat_type baij", 2, (5e-6, 400)),
    ("schnakenberg", "-ts_type arkimex -pc_type mg -pc_mg_levels 3", 1, (1e-5, 600)),
    ("robertson", "-ts_type bdf -ts_bdf_order 4 -form implicit -pc_type mg -pc_mg_levels 2", 1, (1e-5, 300)),
    ("finite_element", "-ts_type arkimex -form implicit", 1, (5e-5, 300)),
    ("finite_element", "-ts_type arkimex -ts_arkimex_type ars443 -ts_adapt_type none -ts_dt 1e-3", 1, (5e-6, 1000)),
]


class SmallMeshes(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        for name, options in PROBLEMS.items():
            tutorial.run(name, f"{options} -ts_type bdf -ts_bdf_order 5 -ts_dt 1e-8 {tutorial.tolerances(1e-10)} "
                         f"-save_final {name}.bin")

    def check(self, name, variant, ranks, limits):
        with self.subTest(tutorial=name, options=variant, ranks=ranks):
            options = f"{PROBLEMS[name]} {variant} {tutorial.tolerances(1e-7)} -reference {name}.bin"
            summary = tutorial.run(name, options, ranks)
            self.assertLess(float(summary["error"]), limits[0])
            self.assertLess(int(summary["steps"]), limits[1])

    def test_our_types(self):
        for name in PROBLEMS:
            for ts_type, options, ranks in VARIANTS:
                self.check(name, f"-ts_type {ts_type} {options}", ranks, LIMITS[name][ts_type])

    def test_petsc_types(self):
        for name, variant, ranks, limits in PETSC_VARIANTS:
            self.check(name, variant, ranks, limits)


unittest.main()
