"""Allen and Cahn's equation by DOLFINx, with P2 elements and dirichletbc: our types against PETSc's bdf.

The arguments name the types. The exit status is 1 if one is wrong or costs too many residuals.
"""
import itertools
import sys

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc

import tsimexp  # noqa: F401 (this makes the types known)

END = 0.05
ADD, INSERT = PETSc.InsertMode.ADD, PETSc.InsertMode.INSERT
FORWARD, REVERSE = PETSc.ScatterMode.FORWARD, PETSc.ScatterMode.REVERSE
# For each type: its tolerance, and the largest error and number of steps
LIMITS = {"himexp": (1e-6, 1e-5, 100), "exprb43": (1e-6, 1e-5, 100), "himexp2j": (1e-4, 3e-3, 200)}
# Two for each of the 19 unknowns in a row of P2 elements
COLOURING_RESIDUALS = 2 * 19


class AllenCahn:
    """The Jacobian has the identity in the Dirichlet rows and columns, while the residual depends on u' there."""

    def __init__(self, graded):
        domain = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
        if graded:
            domain.geometry.x[:, 0] **= 2
        space = fem.FunctionSpace(domain, ("Lagrange", 2))
        self.u, self.udot, self.g = (fem.Function(space) for _ in range(3))
        self.shift = fem.Constant(domain, PETSc.ScalarType(0))
        v = ufl.TestFunction(space)
        form = (ufl.inner(self.udot, v) + 0.1 * ufl.inner(ufl.grad(self.u), ufl.grad(v))
                - 10 * ufl.inner(self.u - self.u**3, v)) * ufl.dx
        options = {"jit_params": {"cffi_extra_compile_args": ["-O0"], "cache_dir": "forms"}}
        self.residual = fem.form(form, **options)
        self.jacobian = fem.form(self.shift * ufl.derivative(form, self.udot) + ufl.derivative(form, self.u), **options)
        self.stiffness = fem.form(ufl.derivative(form, self.u), **options)
        self.walls = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 1))
        self.bcs = [fem.dirichletbc(self.g, self.walls)]
        self.x, self.y = space.tabulate_dof_coordinates().T[:2]
        self.work = fem.petsc.create_vector(self.residual)

    def load(self, t, u, udot):
        for function, vector in (self.u, u), (self.udot, udot):
            vector.copy(function.vector)
            function.vector.ghostUpdate(INSERT, FORWARD)
        if self.zeroed:
            self.udot.x.array[self.walls] = 0
        self.g.x.array[:] = (1 - 1.5 * self.x) * (1 + self.moving * np.sin(20 * t) / 2)

    def ifunction(self, ts, t, u, udot, f):
        self.residuals += 1
        self.load(t, u, udot)
        with self.work.localForm() as local:
            local.set(0)
        fem.petsc.assemble_vector(self.work, self.residual)
        if self.lifting:
            fem.petsc.apply_lifting(self.work, [getattr(self, self.lifting)], [self.bcs], [self.u.vector], -1)
        self.work.ghostUpdate(ADD, REVERSE)
        fem.petsc.set_bc(self.work, self.bcs, self.u.vector, -1)
        self.work.copy(f)

    def ijacobian(self, ts, t, u, udot, shift, J, P):
        self.load(t, u, udot)
        self.shift.value = shift
        P.zeroEntries()
        fem.petsc.assemble_matrix(P, self.jacobian, self.bcs)
        P.assemble()

    def solve(self, name, tolerance, max_steps, moving, lifting=None, zeroed=False):
        """Returns the solution, which is infinite after a failure, the steps and the residuals."""
        self.moving, self.lifting, self.zeroed, self.residuals = moving, lifting, zeroed, 0
        self.shift.value = 0
        u = self.u.vector.duplicate()
        u.array[:] = (1 - 1.5 * self.x + np.sin(2 * np.pi * self.x) * np.cos(np.pi * self.y) / 2)[:u.local_size]
        ts = PETSc.TS().create()
        ts.setType(name)
        ts.setIFunction(self.ifunction, u.duplicate())
        ts.setIJacobian(self.ijacobian, fem.petsc.create_matrix(self.jacobian))
        ts.setTimeStep(1e-7 if name == "bdf" else 1e-4)
        ts.setMaxTime(END)
        ts.setMaxSteps(max_steps)
        ts.setTolerances(rtol=tolerance, atol=tolerance)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
        if name == "bdf":
            ts.setOptionsPrefix("reference_")
        ts.setErrorIfStepFails(False)
        ts.setFromOptions()
        ts.solve(u)
        if ts.getConvergedReason() != PETSc.TS.ConvergedReason.CONVERGED_TIME:
            u.set(np.inf)
        steps = ts.getStepNumber()
        ts.destroy()
        return u, steps, self.residuals


def compare(graded, names):
    """Yields a line for each run, and whether it is right and cheap."""
    problem = AllenCahn(graded)
    references = [problem.solve("bdf", 1e-8, 1000, moving)[0] for moving in (False, True)]
    for name in names:
        tolerance, max_error, max_steps = LIMITS[name]
        # The Jacobian has the true M if the program zeroes u' on the walls, which is right while their values stand
        _, steps, residuals = problem.solve(name, tolerance, max_steps, moving=False, zeroed=True)
        max_rate = 3 * residuals / steps
        # Lifting by the Jacobian's form makes the residual depend on the last shift, wherever u is off its values
        for moving, lifting in itertools.product((False, True), (None, "stiffness", "jacobian")):
            u, steps, residuals = problem.solve(name, tolerance, max_steps, moving, lifting)
            error = (u - references[moving]).norm(PETSc.NormType.INFINITY)
            # Unlifted, the Jacobian misses how moving walls act. Only himexp can iterate that away; the others colour.
            coloured = moving and not lifting and name != "himexp"
            allowed = steps * (max_rate + (COLOURING_RESIDUALS if coloured else 0))
            yield (f"{name} graded={graded} moving={moving} lifting={lifting}: error {error:.1e} in {steps} steps, "
                   f"{residuals} residuals of {allowed:.0f}",
                   error <= max_error and residuals <= allowed)


def main():
    PETSc.Options().insertString("-reference_ts_bdf_order 5 -reference_pc_type redundant")
    failures = 0
    for graded in False, True:
        for line, good in compare(graded, sys.argv[1:]):
            PETSc.Sys.Print("ok  " if good else "FAIL", line)
            failures += not good
    sys.exit(1 if failures else 0)


main()
