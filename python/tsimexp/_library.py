"""Loads libtsimexp into the PETSc of petsc4py, and converts arguments for it."""
from __future__ import annotations

import ctypes
import json
import operator
import sys
from pathlib import Path
from typing import Any

try:
    import numpy as np
    from petsc4py import PETSc
except ImportError as error:
    raise ImportError(f"tsimexp needs petsc4py, which {sys.executable} cannot import: {error}") from error

FOLDER = Path(__file__).resolve().parent
REMEDY = "Use the petsc4py of that PETSc, or build tsimexp again with the PETSC_DIR and PETSC_ARCH of this one"

Int: Any = np.ctypeslib.as_ctypes_type(np.dtype(PETSc.IntType))
Real: Any = np.ctypeslib.as_ctypes_type(np.dtype(PETSc.RealType))


def _read_build() -> dict[str, Any]:
    try:
        return json.loads((FOLDER / "build.json").read_text())
    except FileNotFoundError:
        raise ImportError(f"{FOLDER} holds only the sources of tsimexp: run `make install`, or `make` and put "
                          "build/python on PYTHONPATH") from None


def _loaded_petsc() -> Path:
    """The shared library that petsc4py calls."""
    class SymbolInfo(ctypes.Structure):
        _fields_ = [("file", ctypes.c_char_p), ("others", ctypes.c_void_p * 3)]

    info = SymbolInfo()
    ctypes.CDLL(None).dladdr(ctypes.CDLL(PETSc.__file__).PetscInitialize, ctypes.byref(info))
    return Path(info.file.decode(sys.getfilesystemencoding())).resolve()


def _check_petsc(build: dict[str, Any]) -> None:
    """Before loading: the library reads PETSc's private structures, and could bring a second PETSc with it."""
    def describe(version: str, scalars: str, real_bits: int, index_bits: int) -> str:
        release = ".".join(version.split(".")[:2])
        return f"PETSc {release} with {scalars} scalars, {real_bits}-bit reals and {index_bits}-bit indices"

    ours = describe(build["petsc_version"], build["scalars"], build["real_bits"], build["index_bits"])
    theirs = describe(".".join(map(str, PETSc.Sys.getVersion())),
                      "complex" if np.dtype(PETSc.ScalarType).kind == "c" else "real",
                      8 * ctypes.sizeof(Real), 8 * ctypes.sizeof(Int))
    loaded = _loaded_petsc()
    # Where PETSc has been moved, only its description is left to compare
    libraries = list(Path(build["petsc_prefix"], "lib").glob("libpetsc*.so"))
    if ours != theirs or (libraries and not any(path.exists() and path.samefile(loaded) for path in libraries)):
        raise ImportError(f"tsimexp was built for {ours} in {build['petsc_prefix']}, but this petsc4py uses another "
                          f"PETSc: {theirs} in {loaded}. {REMEDY}")


def _load(build: dict[str, Any]) -> ctypes.PyDLL:
    """A PyDLL keeps the interpreter's lock, and passes on the exceptions of Python matrices and preconditioners."""
    _check_petsc(build)
    if not PETSc.Sys.isInitialized():
        raise ImportError("tsimexp needs a running PETSc: import it after petsc4py.init(), and before PETSc ends")
    try:
        return ctypes.PyDLL(str(FOLDER / build["library"]))
    except OSError as error:
        raise ImportError(f"tsimexp cannot load its library: {error}. Run `make install` again") from error


BUILD = _read_build()
LIBRARY = _load(BUILD)


def call(name: str, *arguments: object) -> None:
    """Calls a function of tsimexp or PETSc, whose message petsc4py's error handler has kept for PETSc.Error."""
    code = getattr(LIBRARY, name)(*arguments)
    if code:
        raise PETSc.Error(code)


def petsc4py_pointer(name: str, argument: object) -> ctypes.c_void_p:
    """Calls a function of petsc4py's C interface that takes an object."""
    api: Any = ctypes.pythonapi
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", api))
    capsule = PETSc.__pyx_capi__[name]
    function = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)(get_pointer(capsule, get_name(capsule)))
    return ctypes.c_void_p(function(argument))


def handle(value: Any, kind: type) -> ctypes.c_void_p:
    """An optimised PETSc checks no argument, and would crash on a wrong one."""
    if not isinstance(value, kind):
        raise TypeError(f"expected a {kind.__name__}, not {type(value).__name__}")
    address = getattr(value, "handle")
    if not address:
        raise ValueError(f"the {kind.__name__} has not been created, or has been destroyed")
    return ctypes.c_void_p(address)


def optional_handle(value: Any, kind: type) -> ctypes.c_void_p:
    return ctypes.c_void_p() if value is None else handle(value, kind)


def integer(value: int) -> Any:
    converted = Int(operator.index(value))
    if converted.value != value:
        raise OverflowError(f"{value} does not fit in a PetscInt")
    return converted


call("TSIMEXPInitializePackage")
