#!/usr/bin/env python3
"""The first tutorial converges to its exact solution at the order of its differences."""
import unittest

import support
import tutorial


class Front(unittest.TestCase):
    def test_second_order_in_space(self):
        coarse, fine = (float(tutorial.run("front", f"-mesh {cells}", ranks)["error"])
                        for cells, ranks in ((100, 1), (200, 2)))
        self.assertAlmostEqual(coarse / fine, 4, delta=0.5)

    def test_no_step_is_an_error(self):
        support.fail([support.BUILD / "bin" / "front", "-ts_max_time", "-1"], "-ts_max_time and -ts_max_steps must")


unittest.main()
