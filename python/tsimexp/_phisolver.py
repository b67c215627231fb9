"""The PhiSolver class."""
from __future__ import annotations

import ctypes
import enum
from typing import Any, Callable, Optional, Sequence

from petsc4py import PETSc

from ._library import LIBRARY, Int, Real, call, handle, integer, optional_handle, petsc4py_pointer

PETSC_ERR_USER = 83
HOLDER = "tsimexp_python_monitors"
MonitorFn = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, Int, Int, Real, Real, ctypes.c_void_p)


def handle_slot(phi: PhiSolver) -> ctypes.c_void_p:
    """Where petsc4py keeps the handle. It then owns the reference, and frees it in step with the other ranks."""
    return petsc4py_pointer("PyPetscObject_GetPtr", phi)


class Monitor:
    """A Python monitor as a C function. An exception cannot cross C, so it travels as a PETSc error and is kept."""

    def __init__(self, function: Callable[[PhiSolver, int, int, float, float], None]) -> None:
        self.function = function
        self.exception: Optional[BaseException] = None
        self.pointer = MonitorFn(self.run)

    def run(self, address: int, products: int, basis: int, time: float, error: float, context: int) -> int:
        phi = PhiSolver()
        ctypes.cast(handle_slot(phi), ctypes.POINTER(ctypes.c_void_p))[0] = address
        phi.incRef()
        try:
            self.function(phi, products, basis, time, error)
        except BaseException as exception:
            self.exception = exception
            comm = petsc4py_pointer("PyPetscComm_Get", PETSc.COMM_SELF)
            return LIBRARY.PetscError(comm, 0, b"PhiSolver monitor", __file__.encode(), PETSC_ERR_USER, 0, b"%s",
                                      f"The monitor raised {exception!r}".encode())
        return 0


class PhiSolver(PETSc.Object):
    """Evaluates x(t) = Σ tᵏ φₖ(tA) bₖ for a large matrix A. Each method calls the C function of its name.

    As with a KSP, a solve that fails fills x with Inf and sets a negative reason, unless setErrorIfNotConverged()
    asks for an exception. destroy(), view(), getType() and the options prefix are those of PETSc.Object.
    """

    class ConvergedReason(enum.IntEnum):
        DIVERGED_LINEAR_SOLVE = -4
        DIVERGED_NANORINF = -3
        DIVERGED_BREAKDOWN = -2
        DIVERGED_ITS = -1
        CONVERGED_ITERATING = 0
        CONVERGED_TOL = 1
        CONVERGED_DIRECT = 2

    class Counter(enum.IntEnum):
        SOLVES = 0
        PRODUCTS = 1
        PRECONDITIONERS = 2
        SUBSTEPS = 3
        REDUCTIONS = 4
        BASIS = 5
        VECTORS = 6

    def _call(self, name: str, *arguments: object) -> None:
        call("PhiSolver" + name, handle(self, PhiSolver), *arguments)

    def _get(self, name: str, kind: Any) -> Any:
        result = kind()
        self._call(name, ctypes.byref(result))
        return result.value

    def _monitors(self) -> list[Monitor]:
        holder = self.query(HOLDER)
        return holder.getAttr("monitors") if holder else []

    def _solve(self, name: str, *arguments: object) -> None:
        handle(self, PhiSolver)
        monitors = self._monitors()
        for monitor in monitors:
            monitor.exception = None
        try:
            self._call(name, *arguments)
        except PETSc.Error:
            for monitor in monitors:
                if monitor.exception:
                    raise monitor.exception from None
            raise

    def create(self, comm: Any = None) -> PhiSolver:
        """On a communicator of petsc4py or mpi4py; by default on petsc4py's default one."""
        comm = PETSc.Sys.getDefaultComm() if comm is None else PETSc.Comm(comm)
        if not comm:
            raise ValueError("null communicator")
        self.destroy()
        # An MPI_Comm is a pointer or an int, and either is returned and passed in one register
        call("PhiSolverCreate", petsc4py_pointer("PyPetscComm_Get", comm), handle_slot(self))
        return self

    def reset(self) -> None:
        """Drops the matrices, the weights, the KSP and the workspace, and keeps the options."""
        self._call("Reset")

    def setType(self, phi_type: str) -> None:
        self._call("SetType", phi_type.encode())

    def setFromOptions(self) -> None:
        self._call("SetFromOptions")

    def setOperator(self, A: PETSc.Mat) -> None:
        self._call("SetOperator", handle(A, PETSc.Mat))

    def setMassMatrix(self, M: PETSc.Mat | None) -> None:
        """x then solves M x' = A x + b₁ + t b₂ + ..., with x(0) = b₀."""
        self._call("SetMassMatrix", optional_handle(M, PETSc.Mat))

    def setKSP(self, ksp: PETSc.KSP | None, gamma: float = 0) -> None:
        """Gives a preconditioner: a KSP whose operator is M - gamma L, where L is A or its stiff part."""
        self._call("SetKSP", optional_handle(ksp, PETSc.KSP), Real(gamma))

    def setTolerances(self, rtol: float | None = None, atol: float | None = None,
                      max_products: int | None = None) -> None:
        """None keeps a value."""
        rtol, atol = (PETSc.DEFAULT if value is None else value for value in (rtol, atol))
        self._call("SetTolerances", Real(rtol), Real(atol),
                   integer(PETSc.DEFAULT if max_products is None else max_products))

    def getTolerances(self) -> tuple[float, float, int]:
        rtol, atol, max_products = Real(), Real(), Int()
        self._call("GetTolerances", *map(ctypes.byref, (rtol, atol, max_products)))
        return rtol.value, atol.value, max_products.value

    def setErrorWeights(self, weights: PETSc.Vec | None) -> None:
        self._call("SetErrorWeights", optional_handle(weights, PETSc.Vec))

    def setMaxBasisSize(self, size: int) -> None:
        self._call("SetMaxBasisSize", integer(size))

    def setOrthogonalizationLength(self, length: int) -> None:
        self._call("SetOrthogonalizationLength", integer(length))

    def setUseFastLayout(self, use: bool) -> None:
        self._call("SetUseFastLayout", bool(use))

    def setUseSinglePrecision(self, use: bool) -> None:
        self._call("SetUseSinglePrecision", bool(use))

    def setErrorIfNotConverged(self, flag: bool) -> None:
        self._call("SetErrorIfNotConverged", bool(flag))

    def solve(self, t: float, b: Sequence[PETSc.Vec | None], x: PETSc.Vec) -> None:
        """x = Σ tᵏ φₖ(tA) b[k], where None stands for a zero vector."""
        self.solveTimes([t], b, [x])

    def solveTimes(self, times: Sequence[float], b: Sequence[PETSc.Vec | None], x: Sequence[PETSc.Vec]) -> None:
        """The same at several times, with a vector in x for each."""
        if len(times) != len(x):
            raise ValueError(f"there are {len(times)} times, but {len(x)} vectors for the results")
        inputs = (ctypes.c_void_p * len(b))(*(optional_handle(vector, PETSc.Vec) for vector in b))
        outputs = (ctypes.c_void_p * len(x))(*(handle(vector, PETSc.Vec) for vector in x))
        self._solve("SolveTimes", integer(len(x)), (Real * len(x))(*times), integer(len(b) - 1), inputs, outputs)

    def apply(self, k: int, t: float, v: PETSc.Vec, x: PETSc.Vec) -> None:
        """x = φₖ(tA) v, without the factor tᵏ."""
        self._solve("Apply", integer(k), Real(t), handle(v, PETSc.Vec), handle(x, PETSc.Vec))

    def getConvergedReason(self) -> ConvergedReason:
        return self.ConvergedReason(self._get("GetConvergedReason", ctypes.c_int))

    def getLastType(self) -> str:
        """The method that ran last, which tells what auto chose."""
        return self._get("GetLastType", ctypes.c_char_p).decode()

    def getCount(self, counter: Counter) -> tuple[int, int]:
        """The count in the last solve, and over all solves."""
        last, total = ctypes.c_int64(), ctypes.c_int64()
        self._call("GetCount", int(self.Counter(counter)), ctypes.byref(last), ctypes.byref(total))
        return last.value, total.value

    def getWork(self) -> float:
        return self._get("GetWork", Real)

    def setMonitor(self, function: Callable[[PhiSolver, int, int, float, float], None]) -> None:
        """Adds function(phi, products, basis size, time reached, error estimate)."""
        monitor = Monitor(function)
        self._call("MonitorSet", monitor.pointer, None)
        # Python's collector empties the attributes of a wrapper in a cycle, although C may still use the solver.
        # It cannot reach those of an object that has no wrapper, and PETSc frees that one with the solver.
        holder = PETSc.Random().create(PETSc.COMM_SELF)
        holder.setAttr("monitors", [*self._monitors(), monitor])
        self.compose(HOLDER, holder)

    def monitorCancel(self) -> None:
        self._call("MonitorCancel")
        self.compose(HOLDER, None)
