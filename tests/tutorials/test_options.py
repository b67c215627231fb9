#!/usr/bin/env python3
"""No option is passed over in silence, and each error names its option."""
import os
import re
import unittest
from pathlib import Path

import support

PROGRAM = support.BUILD / "bin" / "schnakenberg"
SHORT = ["-mesh", "6", "-ts_max_time", "1e-4"]
FILE = "# A comment may hold\u00a0anything\n-mesh 7\n-gamma 10\n"


def command(*options, ranks=1, program=PROGRAM):
    return support.on_ranks(ranks, program, *SHORT, *options)


class Options(support.InOwnFolder):
    def refuses(self, arguments, phrase, **settings):
        """In the message itself, not in PETSc's list of all options, and before the first step."""
        output = support.fail([*arguments, "-ts_monitor"], **settings)
        self.assertIn(phrase, re.split("WARNING! There are|See https", output)[0])
        self.assertNotIn(" TS dt ", output)

    def test_slips(self):
        for options, phrase in [("-gama 10", "-gama would not be used. Did you mean -gamma?"),
                                ("-chekcpoint a.h5", "Did you mean -checkpoint?"),
                                ("-save-final a", "Did you mean -save_final?"),
                                ("-mesh=16", "Write -mesh 16"), ("--mesh 16", "Write -mesh, with one hyphen"),
                                ("-mesh\u00a016", "no-break space"), ("\u2013mesh 16", "with a plain hyphen"),
                                ("-gamma 1 000", '"000" on the command line'),
                                ("-gamma", "-gamma needs a value"), ("-ksp_rtol", "-ksp_rtol needs a value")]:
            with self.subTest(options=options):
                self.refuses(command(*options.split(" ")), phrase)
        self.refuses(command("-gama", "10", ranks=2), "Did you mean -gamma?")
        self.refuses(command(), '"gamma" in PETSC_OPTIONS', env={**os.environ, "PETSC_OPTIONS": "gamma 10"})

    def test_bad_values(self):
        for option, value in [("-ts_max_time", "-1"), ("-ts_max_time", "nan"), ("-ts_rtol", "1,5"), ("-gamma", "inf"),
                              ("-ts_atol", "-1e-3"), ("-ts_max_steps", "-5"), ("-mesh", "2"), ("-mesh", "1e2"),
                              ("-ts_type", "himex"), ("-ts_phi_type", "krilov"), ("-pc_type", "ilo"),
                              ("-ts_imexp_max_order", "9"), ("-ts_phi_rtol", "2e0"), ("-form", "both"),
                              ("-progress", "maybe"), ("-save_final", "${NOT_SET_ANYWHERE}/a")]:
            with self.subTest(option=option, value=value):
                self.refuses(command(option, value), option)
        self.refuses(command("-ts_type", "rk", "-form", "split"), "cannot take -form split")

    def test_unused_options_are_named_and_do_not_stop_the_run(self):
        output = support.succeed(command("-phi_type", "krylov", "-ts_bdf_order", "3", "-output_interval", "1",
                                         ranks=2))
        self.assertEqual(sorted(line for line in output.splitlines() if "warning" in line),
                         ["warning: the option -output_interval 1 was not used",
                          "warning: the option -phi_type krylov was not used; inside a TS it is -ts_phi_type",
                          "warning: the option -ts_bdf_order 3 was not used"])
        for name in "parabolic", "allen_cahn", "brusselator_3d", "finite_element", "robertson", "front":
            self.assertIn("-gamma", support.succeed(command("-gamma", "1", program=PROGRAM.with_name(name))))

    def test_no_false_alarm(self):
        used = "-ts_phi_type krylov -ts_view -log_view -malloc_dump -memory_view -options_view -progress"
        self.assertNotIn("warning: the option", support.succeed(command(*used.split())))
        self.assertNotIn("warning", support.succeed(command("-gama", "10", "-options_left", "0")))

    def test_files_that_petsc_reads(self):
        for name, text in [("lf", FILE), ("crlf", FILE.replace("\n", "\r\n")), ("tabs", FILE.replace(" ", "\t")),
                           ("options.yaml", "\ufeffgamma: 10\r")]:
            Path(name).write_bytes(text.encode())
            self.assertEqual(support.summary(support.succeed(command("-options_file", name)))["parameters"], "gamma=10")

    def test_files_that_are_converted(self):
        text = FILE + "-save_final \u00e4\u20ac\U0001d462.bin\n"
        for ranks, content in [(1, text.replace("\n", "\r").encode()), (1, text.encode("utf-8-sig")),
                               (2, text.replace("\n", "\r\n").encode("utf-16")), (1, text.encode("utf-16-be"))]:
            with self.subTest(content=content):
                Path("other").write_bytes(content)
                output = support.succeed(command("-options_file", "other", ranks=ranks))
                self.assertEqual(support.summary(output)["parameters"], "gamma=10")
                Path("\u00e4\u20ac\U0001d462.bin").unlink()

    def test_files_that_petsc_misreads(self):
        for content, phrase in [(FILE.replace(" ", "\u00a0").encode(), "Line 2 of the options file bad has a no-break"),
                                (FILE.replace(" ", "\u00a0").encode("latin-1"), "special character"),
                                (FILE.replace(" ", "\u00a0").encode("utf-16"), "Line 2 of the options file bad has")]:
            with self.subTest(content=content):
                Path("bad").write_bytes(content)
                support.fail(command("-options_file", "bad"), phrase)

    def test_every_source_of_files(self):
        Path("bad").write_bytes(FILE.replace("\n", "\r").encode())
        Path("outer").write_text("-options_file bad\n")
        support.fail(command("-options_file", "outer", ranks=2), "options file bad ends with a bare")
        support.fail(command(), "options file bad", env={**os.environ, "PETSC_OPTIONS": "-options_file bad"})
        for encoding, phrase in ("utf-8-sig", "byte-order mark"), ("utf-16", "UTF-16"):
            Path("bad").write_bytes(FILE.encode(encoding))
            support.fail(command("-options_file", "outer"), phrase)
        os.rename("bad", ".petscrc")
        support.fail(command(), "options file .petscrc")
        support.succeed(command("-skip_petscrc"))


unittest.main()
