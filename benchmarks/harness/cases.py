"""The problems, and the two methods that make and confirm the reference of each."""
from dataclasses import dataclass


def tolerances(value: float, atol_factor: float = 1) -> str:
    return f"-ts_rtol {value:.3g} -ts_atol {value * atol_factor:.3g}"


def tight_bdf(tolerance: float) -> str:
    solver = "-snes_type ksponly -ksp_type bcgs -ksp_rtol 1e-4"
    return f"-ts_type bdf -ts_bdf_order 5 {solver} -ts_dt 1e-9 {tolerances(tolerance)}"


def tight_cvode(tolerance: float) -> str:
    return f"-ts_type cvode -ts_cvode_max_krylov 20 {tolerances(tolerance)}"


RUNGE_KUTTA = f"-ts_type rk -ts_rk_type 5dp {tolerances(1e-11)}"
BDF = tight_bdf(1e-12)
ROSENBROCK_4L = "-form implicit -ts_type rosw -ts_rosw_type 4l"
ROSENBROCK = f"{ROSENBROCK_4L} -ksp_type bcgs -ksp_rtol 1e-6 {tolerances(1e-9)}"
CVODE = tight_cvode(1e-13)
IMPLICIT_BDF = f"-form implicit {tight_bdf(1e-11)}"
RODAS = "-form implicit -ts_type rosw -ts_rosw_type rodas3 -ksp_type bcgs -ksp_rtol 1e-6"
WHOLE_JACOBIAN = "-form implicit -ts_cvode_precondition whole"
RCM = "-pc_factor_mat_ordering_type rcm"
# One symmetric Gauss-Seidel sweep needs fewer cycles than the default smoother, at half the cost of each
SMOOTHER = "-mg_levels_ksp_type richardson -mg_levels_ksp_max_it 1 -mg_levels_pc_type sor"
MULTIGRID = f"-pc_type mg -pc_mg_levels 4 {SMOOTHER}"


@dataclass(frozen=True)
class Case:
    name: str
    title: str
    tutorial: str
    parameters: str
    final_time: float
    reference: str = RUNGE_KUTTA
    confirmation: str = CVODE
    folder: str = "bin"

    @property
    def program(self) -> str:
        return f"{self.folder}/{self.tutorial}"

    @property
    def options(self) -> str:
        return f"{self.parameters} -ts_max_time {self.final_time}".strip()

    def fixed_steps(self, steps: float) -> str:
        return f"-ts_adapt_type none -ts_dt {self.final_time / round(steps)!r}"


def problem(name: str, title: str, final_time: float, reference: str, confirmation: str) -> Case:
    """A program of benchmarks/problems, with its own parameters."""
    return Case(name, title, name, "", final_time, reference, confirmation, "benchmarks/problems")


CASES = {case.name: case for case in [
    Case("allen_cahn_0.02", "Allen-Cahn, ε = 0.02", "allen_cahn", "-epsilon 0.02", 0.075),
    Case("allen_cahn_0.01", "Allen-Cahn, ε = 0.01", "allen_cahn", "-epsilon 0.01", 0.075),
    Case("allen_cahn_0.005", "Allen-Cahn, ε = 0.005", "allen_cahn", "-epsilon 0.005", 0.075),
    Case("schnakenberg_1e3", "Schnakenberg, γ = 1e3", "schnakenberg", "-gamma 1e3", 0.1),
    Case("schnakenberg_1e4", "Schnakenberg, γ = 1e4", "schnakenberg", "-gamma 1e4", 0.1),
    Case("schnakenberg_5e4", "Schnakenberg, γ = 5e4", "schnakenberg", "-gamma 5e4", 0.01),
    Case("allen_cahn_512", "Allen-Cahn, ε = 0.01, 512²", "allen_cahn", "-epsilon 0.01 -mesh 512", 0.003),
    Case("brusselator_3d", "Brusselator, 48³", "brusselator_3d", "", 2),
    Case("finite_element", "Finite elements, 129²", "finite_element", "", 1, BDF, ROSENBROCK),
    Case("robertson", "Robertson, 64²", "robertson", "", 40, ROSENBROCK, f"{CVODE} -ts_cvode_precondition whole"),
    problem("stretched", "Fisher, stretched 128²", 1, BDF, f"{tight_cvode(1e-11)} {WHOLE_JACOBIAN}"),
    problem("triangles", "Graded triangles, 17,121 nodes", 1, f"{IMPLICIT_BDF} {RCM}",
            f"{ROSENBROCK_4L} -ksp_type cg -ksp_rtol 1e-7 -pc_factor_levels 3 {RCM} {tolerances(1e-8)}"),
    problem("pollution", "Air pollution, 20 species, 48²", 60, f"{tight_cvode(1e-12)} {WHOLE_JACOBIAN}", IMPLICIT_BDF),
    problem("cahn_hilliard", "Cahn-Hilliard, 96²", 0.02, IMPLICIT_BDF,
            f"{RODAS} -dm_mat_type baij -pc_factor_levels 2 {tolerances(1e-8)}"),
    problem("polarity_3d", "Cell polarity, 32³", 40, f"{IMPLICIT_BDF} {MULTIGRID}",
            f"{tight_cvode(1e-10)} {WHOLE_JACOBIAN} {MULTIGRID} -pc_mg_galerkin"),
]}
WITH_MASS_MATRIX = ["finite_element", "triangles", "cahn_hilliard"]
PAPER_CASES = list(CASES.values())[:6]
