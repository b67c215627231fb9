"""The TSIMEXP functions. Like PETSc's own setters, these do nothing to a TS of another type."""
from __future__ import annotations

import ctypes
import enum
from typing import TYPE_CHECKING

import numpy as np
from petsc4py import PETSc

from ._library import Int, call, handle, integer, optional_handle
from ._phisolver import PhiSolver, handle_slot

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Linearity(enum.IntEnum):
    """What is known of L."""

    DETECT = 0
    CONSTANT = 1
    VARIABLE = 2


class Operator(enum.IntEnum):
    """The matrix whose φ-functions a scheme takes."""

    L = 0
    N = 1
    J = 2
    ROSENBROCK = 3


def setLinearOperator(ts: PETSc.TS, L: PETSc.Mat | None) -> None:
    """Names L, the part that the preconditioner is built for; None takes it from the callbacks again."""
    call("TSIMEXPSetLinearOperator", handle(ts, PETSc.TS), optional_handle(L, PETSc.Mat))


def setLinearity(ts: PETSc.TS, linearity: Linearity | str) -> None:
    """Declares whether L changes: "detect", "constant" or "variable"."""
    if isinstance(linearity, str):
        if linearity.upper() not in Linearity.__members__:
            raise ValueError(f"the linearity is {linearity!r}, but must be 'detect', 'constant' or 'variable'")
        linearity = Linearity[linearity.upper()]
    call("TSIMEXPSetLinearity", handle(ts, PETSc.TS), int(Linearity(linearity)))


def setUseSplit(ts: PETSc.TS, use: bool) -> None:
    """False takes the whole Jacobian as L, and not that of the IFunction alone."""
    call("TSIMEXPSetUseSplit", handle(ts, PETSc.TS), bool(use))


def setMaxOrder(ts: PETSc.TS, order: int) -> None:
    """Limits the order of himexp."""
    call("TSIMEXPSetMaxOrder", handle(ts, PETSc.TS), integer(order))


def getPhiSolver(ts: PETSc.TS) -> PhiSolver:
    """The solver for the φ-functions of a TS of one of our types."""
    phi = PhiSolver()
    call("TSIMEXPGetPhiSolver", handle(ts, PETSc.TS), handle_slot(phi))
    phi.incRef()
    return phi


def getSolveCounts(ts: PETSc.TS) -> tuple[int, int]:
    """The linear solves so far, and how often the preconditioner was built."""
    solves, setups = Int(), Int()
    call("TSIMEXPGetSolveCounts", handle(ts, PETSc.TS), ctypes.byref(solves), ctypes.byref(setups))
    return solves.value, setups.value


def register(name: str, order: int, operator: Operator, c: ArrayLike, *, gamma: ArrayLike | None = None,
             r: ArrayLike | None = None, a: ArrayLike | None = None, estimate: ArrayLike | None = None) -> None:
    """Adds a one-step scheme of s stages as a TS type, as TSIMEXPRegister() does.

    The shapes are (s) for c and gamma, (s, q) for r, (s, s, p) for a, and (s, p) for estimate.
    """
    arrays = {key: np.ascontiguousarray(value, PETSc.RealType) for key, value in
              {"c": c, "gamma": gamma, "r": r, "a": a, "estimate": estimate}.items() if value is not None}
    s, q, p = (arrays[key].shape[-1] if key in arrays else 0 for key in ("c", "r", "a"))
    shapes = {"c": (s,), "gamma": (s,), "r": (s, q), "a": (s, s, p), "estimate": (s, p)}
    for key, array in arrays.items():
        if array.shape != shapes[key]:
            raise ValueError(f"{key} has the shape {array.shape}, but needs {shapes[key]}")
    data = {key: ctypes.c_void_p(arrays[key].ctypes.data if key in arrays else None) for key in shapes}
    call("TSIMEXPRegister", name.encode(), integer(order), int(Operator(operator)), integer(s), data["c"], integer(q),
         data["gamma"], data["r"], integer(p), data["a"], data["estimate"])
