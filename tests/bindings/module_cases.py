"""The module tsimexp against dense algebra, on any number of ranks; test_python.py starts it."""
import gc
import math
import os
import re
import unittest
import weakref
from pathlib import Path

import numpy as np
from petsc4py import PETSc

import tsimexp

SIZE = 24
DENSE = 30 * (np.eye(SIZE, k=1) + np.eye(SIZE, k=-1) - 2 * np.eye(SIZE))
EIGENVALUES, MODES = np.linalg.eigh(DENSE)
VALUES = np.random.default_rng(1).standard_normal((3, SIZE))


def exact_phi(k, t, values):
    z = t * EIGENVALUES
    factors = (np.exp(z) - sum(z**j / math.factorial(j) for j in range(k))) / z**k
    return MODES @ (factors * (MODES.T @ values))


def matrix(dense):
    A = PETSc.Mat().createAIJ(SIZE, nnz=(3, 2))
    for i in range(*A.getOwnershipRange()):
        for j in np.flatnonzero(dense[i]):
            A[i, j] = dense[i, j]
    A.assemble()
    return A


def vector(values=np.zeros(SIZE)):
    v = PETSc.Vec().createMPI(SIZE)
    v.array[:] = values[slice(*v.getOwnershipRange())]
    return v


def solver(A=None):
    phi = tsimexp.PhiSolver().create()
    phi.setOperator(A or matrix(DENSE))
    phi.setTolerances(rtol=1e-10)
    return phi


def integrator(name):
    A = matrix(DENSE)
    ts = PETSc.TS().create()
    ts.setType(name)
    ts.setRHSFunction(lambda ts, t, u, f: A.mult(u, f), vector())
    ts.setRHSJacobian(lambda *_: None, A.copy())
    ts.setTimeStep(1e-3)
    ts.setMaxTime(0.1)
    ts.setTolerances(rtol=1e-7, atol=1e-7)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    return ts


def view(thing):
    viewer = PETSc.Viewer().createASCII("view.txt")
    thing.view(viewer)
    viewer.destroy()
    PETSc.COMM_WORLD.barrier()
    text = Path("view.txt").read_text()
    PETSc.COMM_WORLD.barrier()
    return text


class Case(unittest.TestCase):
    def check(self, v, expected, tolerance=1e-8):
        self.assertLess((v - vector(expected)).norm(), tolerance * np.linalg.norm(expected))

    def refuses(self, message, function, *arguments):
        with self.assertRaises(PETSc.Error) as caught:
            function(*arguments)
        self.assertIn(message, str(caught.exception))


class Phi(Case):
    def test_solves(self):
        phi, x, y = solver(), vector(), vector()
        for name in "krylov", "chebyshev":
            phi.setType(name)
            phi.apply(2, 0.5, vector(VALUES[0]), x)
            self.check(x, exact_phi(2, 0.5, VALUES[0]))
            self.assertEqual((phi.getType(), phi.getLastType()), (name, name))
        phi.solveTimes([0.5, 0.2], [vector(VALUES[0]), None, vector(VALUES[2])], [x, y])
        for t, result in (0.5, x), (0.2, y):
            self.check(result, exact_phi(0, t, VALUES[0]) + t**2 * exact_phi(2, t, VALUES[2]))
        self.assertGreater(phi.getConvergedReason(), 0)
        self.assertEqual(phi.getCount(phi.Counter.SOLVES), (1, 3))
        self.assertGreater(phi.getWork(), 0)

    def test_mass_matrix_and_preconditioner(self):
        phi, x, ksp = solver(), vector(), PETSc.KSP().create()
        ksp.setOperators(matrix(2 * np.eye(SIZE) - 0.2 * DENSE))
        phi.setMassMatrix(matrix(2 * np.eye(SIZE)))
        phi.setKSP(ksp, 0.2)
        phi.setErrorWeights(vector(np.full(SIZE, 3.0)))
        phi.setType("davidson")
        phi.solve(1, [vector(VALUES[0])], x)
        self.check(x, exact_phi(0, 0.5, VALUES[0]))
        self.assertGreater(phi.getCount(phi.Counter.PRECONDITIONERS)[0], 0)

    def test_settings(self):
        phi = solver()
        PETSc.Options()["my_phi_atol"] = 1e-12
        phi.setOptionsPrefix("my_")
        phi.setFromOptions()
        phi.setTolerances(max_products=500)
        self.assertEqual(phi.getTolerances(), (1e-10, 1e-12, 500))
        phi.setMaxBasisSize(17)
        phi.setUseFastLayout(False)
        phi.setUseSinglePrecision(False)
        phi.apply(0, 0.01, vector(VALUES[0]), vector())
        self.assertRegex(view(phi), "17 basis vectors.*\n.*kernels: PETSc's")
        self.refuses("must be at least 2", phi.setOrthogonalizationLength, 1)
        phi.reset()
        self.refuses("There is no operator", phi.apply, 0, 1, vector(), vector())

    def test_errors(self):
        phi, v, x = solver(), vector(VALUES[0]), vector()
        self.refuses("nonesuch", phi.setType, "nonesuch")
        self.refuses("also an input", phi.solve, 1, [v], v)
        self.refuses("does not match the operator", phi.apply, 0, 1, v, PETSc.Vec().createMPI(5))
        self.refuses("must be from 0 to", phi.solve, 1, [], x)
        self.assertRaises(TypeError, phi.setOperator, v)
        self.assertRaises(TypeError, phi.apply, 0.5, 1, v, x)
        self.assertRaises(OverflowError, phi.setMaxBasisSize, 2**64 + 10)
        self.assertRaises(ValueError, phi.setOperator, PETSc.Mat())
        self.assertRaises(ValueError, phi.solveTimes, [1, 2], [v], [x])
        self.assertRaises(ValueError, tsimexp.PhiSolver().apply, 0, 1, v, x)
        phi.setType("krylov")
        phi.setTolerances(max_products=2)
        phi.apply(0, 1, v, x)
        self.assertEqual(phi.getConvergedReason(), phi.ConvergedReason.DIVERGED_ITS)
        phi.setErrorIfNotConverged(True)
        self.refuses("DIVERGED_ITS", phi.apply, 0, 1, v, x)

    def test_python_matrix_and_its_exception(self):
        class Shell:
            assembled = matrix(DENSE)

            def mult(self, A, v, result):
                self.assembled.mult(v, result)

        A = PETSc.Mat().createPython(SIZE, Shell())
        A.setUp()
        phi, x = solver(A), vector()
        phi.apply(1, 0.1, vector(VALUES[0]), x)
        self.check(x, exact_phi(1, 0.1, VALUES[0]))
        del Shell.assembled
        self.assertRaises(AttributeError, phi.apply, 1, 0.1, vector(VALUES[0]), x)

    def test_monitor(self):
        phi, x, seen = solver(), vector(), []
        phi.setType("krylov")
        phi.setMonitor(lambda solver, products, *_: seen.append((solver == phi, products)))
        gc.collect()
        phi.apply(0, 0.1, vector(VALUES[0]), x)
        self.assertEqual(seen[-1], (True, phi.getCount(phi.Counter.PRODUCTS)[0]))
        phi.setMonitor(lambda *_: 1 / 0)
        self.assertRaises(ZeroDivisionError, phi.apply, 0, 0.1, vector(VALUES[0]), x)
        phi.monitorCancel()
        phi.apply(0, 0.1, vector(VALUES[0]), x)
        self.check(x, exact_phi(0, 0.1, VALUES[0]))

    def test_monitor_in_a_cycle(self):
        def watch(phi):
            phi.setMonitor(lambda solver, *_: seen.append(solver == phi))

        def own_cycle(phi):
            phi.setMonitor(lambda *_: seen.append(True))
            cycle = [phi]
            cycle.append(cycle)

        for attach in watch, own_cycle:
            ts, seen = integrator("himexp"), []
            attach(tsimexp.getPhiSolver(ts))
            gc.collect()
            phi = tsimexp.getPhiSolver(ts)
            phi.setType("krylov")
            phi.setOperator(matrix(DENSE))
            phi.apply(0, 0.1, vector(VALUES[0]), vector())
            self.assertTrue(seen and all(seen))
            phi.monitorCancel()

    def test_monitor_is_freed_with_its_solver(self):
        def monitor(*_):
            pass

        phi, alive = solver(), weakref.ref(monitor)
        phi.setMonitor(monitor)
        del monitor
        gc.collect()
        self.assertIsNotNone(alive())
        phi.destroy()
        gc.collect()
        self.assertIsNone(alive())

    def test_references(self):
        A = matrix(DENSE)
        phi = solver(A)
        self.assertEqual(A.getRefCount(), 2)
        del phi
        PETSc.garbage_cleanup(PETSc.COMM_WORLD)
        self.assertEqual(A.getRefCount(), 1)
        self.assertEqual(tsimexp.PhiSolver().create(PETSc.COMM_SELF).getComm().getSize(), 1)

        ts = integrator("himexp")
        phi = tsimexp.getPhiSolver(ts)
        ts.destroy()
        self.assertEqual((phi.getRefCount(), phi.getType()), (1, "auto"))


class Integrators(Case):
    def solve(self, ts, tolerance):
        u = vector(VALUES[0])
        ts.solve(u)
        self.check(u, exact_phi(0, 0.1, VALUES[0]), tolerance)

    def test_setters(self):
        ts = integrator("himexp")
        tsimexp.setMaxOrder(ts, 4)
        tsimexp.setLinearity(ts, "constant")
        tsimexp.setUseSplit(ts, False)
        tsimexp.getPhiSolver(ts).setType("krylov")
        self.solve(ts, 1e-5)
        for phrase in "order 2 to 4", "declared constant", "type: krylov":
            self.assertIn(phrase, view(ts))

    def test_linear_operator(self):
        ts = integrator("himexp2j")
        tsimexp.setLinearOperator(ts, matrix(DENSE))
        self.solve(ts, 1e-4)
        self.assertIn("L: the matrix given", view(ts))
        solves, setups = tsimexp.getSolveCounts(ts)
        self.assertTrue(solves >= ts.getStepNumber() and 0 < setups <= solves)

    def test_errors(self):
        self.refuses("must be from 2 to", tsimexp.setMaxOrder, integrator("himexp"), 99)
        self.assertRaises(PETSc.Error, tsimexp.getPhiSolver, integrator("rk"))
        self.assertRaises(ValueError, tsimexp.setLinearity, integrator("himexp"), "linear")
        self.assertRaises(ValueError, tsimexp.setMaxOrder, PETSc.TS(), 4)

    def test_register(self):
        """Exponential Euler, which is exact on a linear problem."""
        tsimexp.register("euler_phi", 1, tsimexp.Operator.J, [1], a=[[[1]]])
        self.solve(integrator("euler_phi"), 1e-7)
        self.assertRaises(ValueError, tsimexp.register, "bad", 1, tsimexp.Operator.J, [0.5, 1], a=[[[1]]])

    def test_enums_are_those_of_the_headers(self):
        headers = "".join(path.read_text() for path in Path(os.environ["TSIMEXP_SOURCE"], "include").glob("*.h"))
        for values, name, prefix in [(tsimexp.Linearity, "TSIMEXPLinearity", "TSIMEXP_LINEARITY_"),
                                     (tsimexp.Operator, "TSIMEXPOperator", "TSIMEXP_OPERATOR_"),
                                     (tsimexp.PhiSolver.Counter, "PhiSolverCounter", "PHI_COUNT_"),
                                     (tsimexp.PhiSolver.ConvergedReason, "PhiSolverConvergedReason", "PHI_")]:
            body = re.search(rf"typedef enum {{([^}}]*)}} {name};", headers)[1]
            declared = re.findall(prefix + r"(\w+) *(?:= (-?\d+))?", body)
            self.assertEqual({member.name: member.value for member in values},
                             {key: int(value or i) for i, (key, value) in enumerate(declared)})


unittest.main()
