#!/usr/bin/env python3
"""Progress appears on a terminal and not in a pipe, with or without mpiexec."""
import os
import pty
import subprocess
import unittest

import decay
import support

SLOW = "-ts_adapt_type none -ts_dt 0.1 -pause 0.13"
LINE = r"\d+%  time [\d.]+  step \d+"


def on_terminal(command, piped=False):
    """What the terminal shows; standard output goes elsewhere if piped."""
    screen, terminal = pty.openpty()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL if piped else terminal, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        try:
            while chunk := os.read(screen, 4096):
                shown += chunk
        except OSError:  # how Linux reports the end
            pass
    os.close(screen)
    assert process.returncode == 0, shown
    return shown.decode()


class Progress(unittest.TestCase):
    def test_terminal(self):
        self.assertRegex(on_terminal(decay.command(SLOW)), LINE + r"[^\n]*\r +\rproblem: decay")

    @unittest.skipUnless("--oversubscribe" in os.environ["MPIEXEC"], "only Open MPI's terminal can be seen")
    def test_terminal_behind_mpiexec(self):
        self.assertRegex(on_terminal(decay.command(SLOW, 2)), LINE)

    def test_pipe(self):
        for ranks in 1, 2:
            self.assertEqual(on_terminal(decay.command(SLOW, ranks), piped=True), "")

    def test_short_run(self):
        self.assertNotIn("%", on_terminal(decay.command("")))

    def test_forced(self):
        self.assertRegex(support.succeed(decay.command(SLOW + " -progress")), LINE)


unittest.main()
