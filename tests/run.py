#!/usr/bin/env python3
"""Runs the tests; `make check` starts it with the environment that it needs.

Each line `// RUN: <ranks> [options]` of tests/<area>/NAME.c is a test, and so is each script
tests/<area>/test_*.py or .sh. `// RUN-LONG:` lines and long_* scripts run with --long only.
Exit status 0 is a pass and 77 a skip. A test starts in an empty folder of its own, which is also
its TMPDIR; TSIMEXP_SOURCE names the source tree, and Python tests can import from tests/.
"""
import argparse
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import time
import zlib
from dataclasses import dataclass
from pathlib import Path

TESTS = Path(__file__).resolve().parent
SKIP_STATUS = 77
RUN_LINE = re.compile(r"^// RUN(-LONG)?: *(\d+)(.*)$", re.MULTILINE)
# PETSc 3.18 itself can lose the index arrays of a parallel matrix that is preallocated by coordinates twice
LEAK = re.compile(r"^\[ *\d+\] *(Total space allocated|\d+ bytes\b(?! MatSetPreallocationCOO_MPIAIJ))", re.MULTILINE)
PETSC_BOILERPLATE = re.compile(r"PETSC ERROR: (Configure options|See https|Petsc Release|PETSc Release|-{20})", re.I)

# All ranks are on this host and may outnumber its cores; without the search for networks a start takes 0.1 s
MPI_DEFAULTS = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
    "OMPI_MCA_btl": "^tcp,uct,openib,ofi",
    "OMPI_MCA_plm_rsh_agent": "false",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}


@dataclass
class Test:
    name: str
    source: Path
    ranks: int = 1
    options: str = ""
    long: bool = False

    @property
    def is_program(self):
        return self.source.suffix == ".c"

    def command(self):
        if not self.is_program:
            return [sys.executable, str(self.source)] if self.source.suffix == ".py" else [str(self.source)]
        program = Path(os.environ["TSIMEXP_BUILD"], "tests", program_name(self.source))
        launcher = [*shlex.split(os.environ["MPIEXEC"]), "-n", str(self.ranks)] if self.ranks > 1 else []
        return [*launcher, str(program), *shlex.split(self.options), "-malloc_dump"]


def program_name(source):
    return str(source.relative_to(TESTS).with_suffix(""))


def discover():
    for source in sorted(TESTS.glob("*/*")):
        if source.suffix == ".c":
            for long, ranks, options in RUN_LINE.findall(source.read_text(encoding="utf-8")):
                name = f"{program_name(source)} -n {ranks} {options.strip()}".strip()
                yield Test(name, source, int(ranks), options, bool(long))
        elif source.suffix in (".py", ".sh") and source.name.startswith(("test_", "long_")):
            yield Test(program_name(source), source, long=source.name.startswith("long_"))


def needed_programs(tests):
    """A script may start any program of its area."""
    sources = set()
    for test in tests:
        sources.update([test.source] if test.is_program else test.source.parent.glob("*.c"))
    return sorted(map(program_name, sources))


def abridge(output, head=25, tail=25):
    lines = [line[:300] for line in output.splitlines() if not PETSC_BOILERPLATE.search(line)]
    first_error = next((i for i, line in enumerate(lines) if "PETSC ERROR" in line), None)
    if first_error is not None and first_error > head:
        lines[:first_error - 10] = ["..."]
    if len(lines) > head + tail:
        lines[head:-tail] = [f"... {len(lines) - head - tail} lines left out ..."]
    return "\n".join("    " + line for line in lines)


class Job:
    """A running test."""

    def __init__(self, test, timeout):
        self.test = test
        self.timeout = timeout * (10 if test.long else 1)
        self.folder = tempfile.TemporaryDirectory(prefix="tsimexp-")
        self.log = tempfile.TemporaryFile()
        self.start = time.monotonic()
        environment = {**MPI_DEFAULTS, **os.environ, "TMPDIR": self.folder.name, "TSIMEXP_SOURCE": str(TESTS.parent)}
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(TESTS), os.environ.get("PYTHONPATH")]))
        for name in ("MAKEFLAGS", "MFLAGS", "MAKELEVEL"):
            environment.pop(name, None)
        # Through env, so that a missing or unexecutable file fails its own test only
        self.process = subprocess.Popen(["env", *test.command()], cwd=self.folder.name, env=environment,
                                        stdin=subprocess.DEVNULL, stdout=self.log, stderr=subprocess.STDOUT,
                                        start_new_session=True)

    def seconds(self):
        return time.monotonic() - self.start

    def is_over(self):
        return self.process.poll() is not None or self.seconds() > self.timeout

    def stop(self):
        """SIGTERM first, which lets mpiexec take its ranks along."""
        for signal_number in (signal.SIGTERM, signal.SIGKILL):
            if self.process.poll() is None:
                os.killpg(self.process.pid, signal_number)
                try:
                    self.process.wait(3)
                except subprocess.TimeoutExpired:
                    pass

    def finish(self):
        """Returns the verdict, its cause and the output."""
        status = self.process.poll()
        self.stop()
        self.log.seek(0)
        output = self.log.read().decode(errors="replace")
        self.log.close()
        self.folder.cleanup()
        if status is None:
            return "failed", f"no end after {self.timeout:g} s", output
        if status == SKIP_STATUS:
            return "skipped", output.strip().partition("\n")[0], output
        if status != 0:
            return "failed", f"exit status {status}", output
        if self.test.is_program and LEAK.search(output):
            return "failed", "memory leak", output
        return "passed", "", output


def run(tests, arguments):
    verdicts = {"passed": [], "failed": [], "skipped": []}
    waiting, running = list(tests), []
    try:
        while waiting or running:
            free = arguments.jobs - sum(job.test.ranks for job in running)
            test = next((test for test in waiting if test.ranks <= free or not running), None)
            if test:
                waiting.remove(test)
                running.append(Job(test, arguments.timeout))
                continue
            time.sleep(0.01)
            for job in [job for job in running if job.is_over()]:
                running.remove(job)
                verdict, cause, output = job.finish()
                verdicts[verdict].append(job.test.name)
                label = {"passed": "ok", "failed": "FAIL", "skipped": "skip"}[verdict]
                print(f"{label:4} {job.seconds():5.1f}s  {job.test.name}{': ' if cause else ''}{cause}", flush=True)
                if arguments.verbose or verdict == "failed":
                    print(output if arguments.verbose else abridge(output), flush=True)
    finally:
        for job in running:
            job.finish()
    return verdicts


def main():
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("filters", nargs="*", help="run the tests whose names match one of these regular expressions")
    parser.add_argument("--long", action="store_true", help="run the slow tests too")
    parser.add_argument("--no-scripts", action="store_true", help="run the C tests only")
    parser.add_argument("--share", type=int, nargs=2, default=(1, 1), metavar=("K", "N"),
                        help="divide the tests into N shares by their names, and run share K")
    parser.add_argument("--jobs", type=int, default=min(cores, 8), help="the ranks to run at a time")
    parser.add_argument("--timeout", type=float, default=300, help="seconds for a test; ten times that for a slow one")
    parser.add_argument("--verbose", action="store_true", help="print all output of every test")
    parser.add_argument("--programs", action="store_true", help="only list the programs that the tests need")
    arguments = parser.parse_args()

    tests = [test for test in discover()
             if (arguments.long or arguments.programs or not test.long)
             and (test.is_program or not arguments.no_scripts)
             and any(re.search(pattern, test.name) for pattern in arguments.filters or [""])]
    if arguments.programs:
        print(*needed_programs(tests))
        return 0
    if "TSIMEXP_BUILD" not in os.environ:
        parser.error("start the tests with `make check`, which passes on FILTER and TEST_OPTIONS")
    if not tests:
        parser.error("no test matches " + " ".join(arguments.filters))
    share, shares = arguments.share
    if not 1 <= share <= shares:
        parser.error("--share K N needs 1 <= K <= N")
    tests = [test for test in tests if zlib.crc32(test.name.encode()) % shares == share - 1]

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    verdicts = run(tests, arguments)
    for name in verdicts["failed"]:
        print("failed:", name)
    skipped = f", {len(verdicts['skipped'])} skipped" if verdicts["skipped"] else ""
    print(f"{len(verdicts['passed'])} passed, {len(verdicts['failed'])} failed{skipped}")
    return 1 if verdicts["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())
