#!/usr/bin/env python3
"""The whole table of errors on the parabolic problem, in parallel."""
import unittest

import parabolic_table


class Parabolic(unittest.TestCase):
    def test_table(self):
        for ranks in (2, 3):
            parabolic_table.check(self, ranks)


unittest.main()
