#!/usr/bin/env python3
"""The Kuramoto-Sivashinsky tutorial against NumPy's transforms and the classical Runge-Kutta method."""
import math
import unittest

import numpy

import support

POINTS = 128
END = 10


def reference(steps):
    """The modes at the end. The fastest decays at a rate of 225, so these steps are stable."""
    x = 32 * math.pi * numpy.arange(POINTS) / POINTS
    k = numpy.arange(POINTS // 2) / 16
    h = END / steps

    def modes(u):
        return numpy.fft.rfft(u)[:-1] / POINTS

    def slope(v):
        return (k**2 - k**4) * v - 0.5j * k * modes((numpy.fft.irfft(v, POINTS) * POINTS) ** 2)

    v = modes(numpy.cos(x / 16) * (1 + numpy.sin(x / 16)))
    for _ in range(steps):
        first = slope(v)
        second = slope(v + h / 2 * first)
        third = slope(v + h / 2 * second)
        v = v + h / 6 * (first + 2 * second + 2 * third + slope(v + h * third))
    return v


RIGHT = reference(2000)
PROGRAM = support.BUILD / "bin" / "kuramoto_sivashinsky"


def solve(options, ranks=1):
    """The largest error of a mode, and the output."""
    options += f" -ts_max_time {END} -ts_view_solution ascii:modes.txt:ascii_matlab"
    output = support.succeed(support.on_ranks(ranks, PROGRAM, *options.split()))
    with open("modes.txt") as file:
        parts = numpy.array([float(line) for line in file.read().partition("[")[2].partition("]")[0].split()])
    return abs(parts[::2] + 1j * parts[1::2] - RIGHT).max(), output


class KuramotoSivashinsky(unittest.TestCase):
    def test_adaptive(self):
        for ranks in (1, 2):
            with self.subTest(ranks=ranks):
                error, output = solve("-ts_view", ranks)
                summary = support.summary(output)
                self.assertLess(error, 1e-6)
                self.assertLess(int(summary["steps"]), 100)
                self.assertAlmostEqual(float(summary["largest u"]), numpy.fft.irfft(RIGHT, POINTS).max() * POINTS, 5)
                for words in "Jacobian of the RHSFunction: not needed", "pointwise ran", "products: 0", "solved: 0":
                    self.assertIn(words, output)

    def test_order(self):
        coarse, fine = (solve(f"-ts_adapt_type none -ts_dt {h}")[0] for h in (0.25, 0.125))
        self.assertGreater(math.log2(coarse / fine), 3.7)

    def test_points(self):
        support.fail([PROGRAM, "-points", "100"], "-points", "power of 2")


unittest.main()
