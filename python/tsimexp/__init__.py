"""Exponential time integrators for petsc4py.

Importing this module makes the types known, so that `ts.setType("himexp")` and `-ts_type himexp` work.
It starts PETSc if that has not happened, so call `petsc4py.init(sys.argv)` first.
"""
from ._library import BUILD as _BUILD  # first, since it explains a missing petsc4py
from ._phisolver import PhiSolver
from ._ts import (Linearity, Operator, getPhiSolver, getSolveCounts, register, setLinearity, setLinearOperator,
                  setMaxOrder, setUseSplit)

__version__: str = _BUILD["version"]
__all__ = ["Linearity", "Operator", "PhiSolver", "getPhiSolver", "getSolveCounts", "register", "setLinearity",
           "setLinearOperator", "setMaxOrder", "setUseSplit"]
