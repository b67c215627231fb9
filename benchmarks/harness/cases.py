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
    program: str
    parameters: str
    final_time: float
    unknowns: int
    set_values: bool  # its Jacobian callbacks use MatSetValues()
    reference: str = RUNGE_KUTTA
    confirmation: str = CVODE

    @property
    def options(self) -> str:
        return f"{self.parameters} -ts_max_time {self.final_time}".strip()

    def fixed_steps(self, steps: float) -> str:
        return f"-ts_adapt_type none -ts_dt {self.final_time / round(steps)!r}"


PROBLEMS = "benchmarks/problems"


def reactions(name: str, title: str, parameters: str, final_time: float, unknowns: int, reference: str = RUNGE_KUTTA,
              confirmation: str = CVODE) -> Case:
    return Case(name, title, f"{PROBLEMS}/reactions", f"-problem {parameters}", final_time, unknowns,
                "-set_values" in parameters, reference, confirmation)


def allen_cahn(epsilon: float, options: str = "") -> Case:
    return reactions(f"allen_cahn_{epsilon}", f"Allen-Cahn, ε = {epsilon}", f"allen_cahn -epsilon {epsilon}{options}",
                     0.075, 150 ** 2)


def schnakenberg(gamma: str, final_time: float, options: str = "") -> Case:
    return reactions(f"schnakenberg_{gamma}", f"Schnakenberg, γ = {gamma}", f"schnakenberg -gamma {gamma}{options}",
                     final_time, 2 * 128 ** 2)


def fisher(name: str, title: str, parameters: str, mesh: int, final_time: float, reference: str = RUNGE_KUTTA,
           confirmation: str = CVODE) -> Case:
    return Case(name, title, f"{PROBLEMS}/fisher", f"{parameters} -mesh {mesh}", final_time, mesh ** 2, True,
                reference, confirmation)


CASES = {case.name: case for case in [
    allen_cahn(0.02),
    allen_cahn(0.01, " -set_values"),
    reactions("allen_cahn_512", "Allen-Cahn, ε = 0.01, fine", "allen_cahn -epsilon 0.01 -mesh 512", 0.003, 512 ** 2),
    schnakenberg("1e3", 0.1),
    schnakenberg("1e4", 0.1, " -set_values"),
    reactions("brusselator_3d", "Brusselator, 3D", "brusselator -set_values", 2, 2 * 48 ** 3),
    fisher("variable", "Fisher, variable diffusivity", "-kappa 0.1 -contrast 100 -rho 20", 192, 0.5),
    fisher("advection", "Fisher in a vortex", "-kappa 3e-3 -speed 1 -rho 5", 192, 2),
    fisher("stretched", "Fisher, stretched mesh", "-stretching 500", 128, 1, BDF,
           f"{tight_cvode(1e-11)} {WHOLE_JACOBIAN}"),
    Case("finite_element", "Bilinear elements", "bin/finite_element", "", 1, 129 ** 2, False, BDF, ROSENBROCK),
    Case("triangles", "Graded triangles", f"{PROBLEMS}/triangles", "", 1, 17121, True, f"{IMPLICIT_BDF} {RCM}",
         f"{ROSENBROCK_4L} -ksp_type cg -ksp_rtol 1e-7 -pc_factor_levels 3 {RCM} {tolerances(1e-8)}"),
    reactions("robertson", "Robertson", "robertson", 40, 3 * 64 ** 2, ROSENBROCK,
              f"{CVODE} -ts_cvode_precondition whole"),
    Case("pollution", "Air pollution, 20 species", f"{PROBLEMS}/pollution", "", 60, 20 * 48 ** 2, True,
         f"{tight_cvode(1e-12)} {WHOLE_JACOBIAN}", IMPLICIT_BDF),
    Case("cahn_hilliard", "Cahn-Hilliard", f"{PROBLEMS}/cahn_hilliard", "", 0.02, 2 * 96 ** 2, True, IMPLICIT_BDF,
         f"{RODAS} -dm_mat_type baij -pc_factor_levels 2 {tolerances(1e-8)}"),
    reactions("polarity_3d", "Cell polarity, 3D", "polarity", 40, 2 * 32 ** 3, f"{IMPLICIT_BDF} {MULTIGRID}",
              f"{tight_cvode(1e-10)} {WHOLE_JACOBIAN} {MULTIGRID} -pc_mg_galerkin"),
]}
WITH_MASS_MATRIX = ["finite_element", "triangles", "cahn_hilliard"]
# The last of each three is no headline case: its interface, or its pattern's wavelength, spans too few cells
PAPER_CASES = [*map(allen_cahn, (0.02, 0.01, 0.005)), schnakenberg("1e3", 0.1), schnakenberg("1e4", 0.1),
               schnakenberg("5e4", 0.01)]
