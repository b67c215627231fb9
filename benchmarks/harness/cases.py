"""The problems, and the two methods that make and confirm the reference of each."""
from dataclasses import dataclass


def tolerances(value: float, atol_factor: float = 1) -> str:
    return f"-ts_rtol {value:.3g} -ts_atol {value * atol_factor:.3g}"


RUNGE_KUTTA = f"-ts_type rk -ts_rk_type 5dp {tolerances(1e-11)}"
BDF = f"-ts_type bdf -ts_bdf_order 5 -snes_type ksponly -ksp_type bcgs -ksp_rtol 1e-4 -ts_dt 1e-9 {tolerances(1e-12)}"
ROSENBROCK = f"-form implicit -ts_type rosw -ts_rosw_type 4l -ksp_type bcgs -ksp_rtol 1e-6 {tolerances(1e-9)}"
CVODE = f"-ts_type cvode -ts_cvode_max_krylov 20 {tolerances(1e-13)}"


@dataclass(frozen=True)
class Case:
    name: str
    title: str
    tutorial: str
    parameters: str
    final_time: float
    reference: str = RUNGE_KUTTA
    confirmation: str = CVODE

    @property
    def program(self) -> str:
        return f"bin/{self.tutorial}"

    @property
    def options(self) -> str:
        return f"{self.parameters} -ts_max_time {self.final_time}".strip()

    def fixed_steps(self, steps: float) -> str:
        return f"-ts_adapt_type none -ts_dt {self.final_time / round(steps)!r}"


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
]}
PAPER_CASES = list(CASES.values())[:6]
