"""The settings of the rivals. In each list the method expected to win comes first: its time cuts the others off."""
from .cases import MULTIGRID, RCM, SMOOTHER, WITH_MASS_MATRIX
from .ladder import Method

# Seconds after which a rival at default options is given up: some take a hundred times as long as the tuned ones
LONGEST_DEFAULT_RUN = 6.0

CG = "-ksp_type cg -ksp_norm_type natural"
MAX_NORM = "-ts_adapt_wnormtype infinity"
KEPT_MATRIX = "-snes_type ksponly -snes_lag_jacobian -2 -snes_lag_jacobian_persists"
CHOLESKY = "-ksp_type preonly -pc_type cholesky -pc_factor_mat_ordering_type nd"
LU = "-ksp_type preonly -pc_type lu"
# L does not couple the species, and two small factors are half the work of one large one
CHOLESKY_BY_SPECIES = "-ksp_type preonly -pc_type fieldsplit -pc_fieldsplit_type additive " + " ".join(
    f"-fieldsplit_{name}_pc_type cholesky -fieldsplit_{name}_pc_factor_mat_ordering_type nd" for name in "01")


def bdf(tolerance: float, solver: str, order: int = 5, atol_factor: float = 1) -> Method:
    options = f"-ts_type bdf -form implicit -ts_bdf_order {order} -snes_type ksponly {solver}"
    return Method("bdf", options, tolerance, atol_factor=atol_factor)


def cvode(tolerance: float, krylov: str, linear_tolerance: float, pc: str = "", atol_factor: float = 1,
          order: int = 5) -> Method:
    form = f"-form implicit -ts_cvode_precondition whole -pc_type {pc}" if pc else "-form explicit"
    return Method("cvode", f"-ts_type cvode {form} -ts_cvode_krylov {krylov} -ts_cvode_max_krylov 100 "
                  f"-ts_cvode_linear_tolerance {linear_tolerance} -ts_cvode_max_order {order}",
                  tolerance, atol_factor=atol_factor)


def rosw(tolerance: float, solver: str, scheme: str = "4l") -> Method:
    return Method("rosw", f"-ts_type rosw -form implicit -ts_rosw_type {scheme} {solver}", tolerance)


def arkimex(steps: int, solver: str, scheme: str = "4") -> Method:
    options = f"-ts_type arkimex -ts_arkimex_type {scheme} {KEPT_MATRIX} {solver}"
    return Method("arkimex", options, steps=steps, loosen=False)


def implicit_arkimex(tolerance: float, solver: str) -> Method:
    return Method("arkimex", f"-ts_type arkimex -form implicit {solver}", tolerance)


def sbdf2(steps: int, solver: str) -> Method:
    return Method("sbdf2", f"-ts_type sbdf2 {solver}".strip(), steps=steps)


def rk(steps: int, scheme: str = "2a") -> Method:
    """The steps are the fewest that are stable, here and for ssp."""
    return Method("rk", f"-ts_type rk -ts_rk_type {scheme}", steps=steps, loosen=False)


def ssp(steps: int, scheme: str = "rk104", stages: int = 0) -> Method:
    """Made for hyperbolic problems, but stable for about twice the step of rk for each evaluation."""
    options = f"-ts_type ssp -ts_ssp_type {scheme}" + (f" -ts_ssp_nstages {stages}" if stages else "")
    return Method("ssp", options, steps=steps, loosen=False)


def lagged(steps: int) -> str:
    return f"-snes_lag_preconditioner {steps} -snes_lag_preconditioner_persists"


PLAIN_CG = f"{CG} -pc_type none"
SSOR_CG = f"{CG} -pc_type eisenstat -pc_eisenstat_omega 1.6"
ILU_BCGS = "-ksp_type bcgs -ksp_rtol 1e-3"
LAGGED_BCGS = f"-ksp_type bcgs -ksp_rtol 1e-2 {lagged(10)}"
FILLED_CG = f"{CG} -pc_factor_levels 3 {RCM}"
BLOCK_ILU = "-dm_mat_type baij -pc_factor_levels"
GALERKIN = f"-pc_mg_levels 4 {SMOOTHER} -pc_mg_galerkin"

TUNED = {
    "allen_cahn_0.02": [
        bdf(1e-4, f"{PLAIN_CG} -ksp_rtol 2e-2 {MAX_NORM}"), cvode(1e-5, "cg", 0.2), rk(6950),
        ssp(1005), ssp(580, "rks3", 16),
        arkimex(150, CHOLESKY), rosw(1e-4, f"{PLAIN_CG} -ksp_rtol 1e-3"), sbdf2(3000, CHOLESKY)],
    "allen_cahn_0.01": [
        cvode(1e-5, "cg", 0.2), bdf(4e-6, f"{PLAIN_CG} -ksp_rtol 2e-2"), rk(7520),
        ssp(1085), ssp(630, "rks3", 16),
        arkimex(600, CHOLESKY), rosw(1e-5, f"{PLAIN_CG} -ksp_rtol 1e-3"), sbdf2(7500, f"{CG} -pc_type icc")],
    "schnakenberg_1e3": [
        cvode(3e-5, "bcgs", 0.3), cvode(1e-5, "bcgs", 0.3, order=4), arkimex(30, CHOLESKY_BY_SPECIES),
        bdf(2e-5, LAGGED_BCGS), rosw(1e-3, ILU_BCGS), sbdf2(400, CHOLESKY_BY_SPECIES), rk(65800), ssp(9500)],
    "schnakenberg_1e4": [
        cvode(1e-7, "bcgs", 0.3, order=4), cvode(2e-5, "bcgs", 0.5), bdf(1e-6, LAGGED_BCGS),
        arkimex(500, CHOLESKY_BY_SPECIES), rosw(1e-4, ILU_BCGS), sbdf2(10000, CHOLESKY_BY_SPECIES), rk(68000),
        ssp(9800)],
    "allen_cahn_512": [
        cvode(2e-4, "cg", 0.5), bdf(3e-3, f"{SSOR_CG} -ksp_rtol 1e-2 {MAX_NORM}"),
        rosw(1e-3, f"{SSOR_CG} -ksp_rtol 1e-3"),
        arkimex(12, f"{SSOR_CG} -ksp_rtol 1e-3"), sbdf2(40, f"{CG} -pc_type icc"), rk(3200), ssp(460)],
    "brusselator_3d": [
        ssp(32, "rks2", 19), ssp(82), rk(565), rk(565, "1fe"), cvode(1e-4, "bcgs", 0.5),
        bdf(1e-4, f"{PLAIN_CG} -ksp_rtol 2e-2"),
        arkimex(4, f"{PLAIN_CG} -ksp_rtol 1e-3"), rosw(1e-3, f"{ILU_BCGS} -pc_type none"), sbdf2(80, PLAIN_CG)],
    "variable": [
        cvode(1e-5, "cg", 0.05, "icc"), bdf(1e-5, f"{CG} -pc_type icc -ksp_rtol 2e-2 {lagged(10)}"),
        cvode(1e-5, "cg", 0.2), arkimex(15, LU, "5"), rosw(1e-4, ILU_BCGS), sbdf2(200, LU), ssp(1064), rk(7300)],
    "advection": [
        ssp(130), ssp(75, "rks3", 16), ssp(180, "rks2", 6), rk(890), cvode(1e-5, "bcgs", 0.5),
        bdf(1e-5, "-ksp_type bcgs -ksp_rtol 1e-2 -pc_type none"), rosw(1e-4, f"{ILU_BCGS} -pc_type none"),
        arkimex(20, LU), sbdf2(400, LU)],
    # The mass matrix rules out rk and CVODE. It also dominates the shifted matrix, which makes ILU nearly exact.
    "finite_element": [
        bdf(1e-4, "-ksp_type preonly"), bdf(5e-7, "-ksp_type preonly", order=6), rosw(1e-4, ILU_BCGS),
        arkimex(130, LU, "ars443"), sbdf2(600, LU)],
    # The IMEX methods and rk treat the chemistry explicitly, so arkimex runs fully implicit
    "robertson": [
        cvode(1e-5, "gmres", 0.05, "ilu"), cvode(1e-3, "gmres", 0.05, "ilu", atol_factor=1e-2),
        rosw(1e-3, "-ksp_rtol 1e-2", "ra34pw2"), bdf(1e-3, "-ksp_rtol 1e-2 -ts_dt 1e-5", order=4, atol_factor=1e-4),
        implicit_arkimex(1e-3, "-ksp_rtol 1e-2 -snes_rtol 1e-4"),
        sbdf2(80000, PLAIN_CG), rk(80000)],
    "stretched": [
        arkimex(12, LU), arkimex(10, LU, "3"), bdf(1e-4, f"{LAGGED_BCGS} -pc_factor_levels 2"),
        bdf(1e-6, f"{LAGGED_BCGS} -pc_factor_levels 2", order=6), cvode(1e-6, "bcgs", 0.05, "ilu"),
        bdf(1e-4, f"{LAGGED_BCGS} -pc_type hypre"), bdf(1e-4, f"-ksp_rtol 1e-2 -pc_type lu {lagged(10)}"),
        rosw(1e-4, f"{ILU_BCGS} -pc_factor_levels 2"), sbdf2(400, LU), rk(11000000)],
    # The numbering is irregular, so ILU needs an ordering. Kept exact factors and hypre take 1.3 to 1.7 times as long.
    "triangles": [
        bdf(1e-4, f"{FILLED_CG} -ksp_rtol 3e-2 {lagged(10)}", order=4),
        bdf(1e-4, f"{FILLED_CG} -ksp_rtol 1e-2 {lagged(5)} -ts_dt 1e-3"),
        bdf(1e-4, f"{FILLED_CG} -ksp_rtol 2e-2 {lagged(10)}"),
        bdf(1e-4, f"{CG} -ksp_rtol 3e-2 -pc_type cholesky -pc_factor_mat_ordering_type nd {lagged(15)}"),
        rosw(1e-4, f"{FILLED_CG} -ksp_rtol 1e-3"), implicit_arkimex(1e-3, f"{FILLED_CG} -ksp_rtol 1e-2"),
        sbdf2(600, LU)],
    # The unknowns are scaled, so atol = rtol. No step of a method that treats the chemistry explicitly is stable.
    "pollution": [
        cvode(1e-4, "gmres", 0.02, "ilu"), cvode(1e-4, "gmres", 0.05, "ilu"),
        bdf(1e-4, f"-ksp_rtol 1e-1 {lagged(5)}", order=4), rosw(3e-4, "-ksp_rtol 1e-1", "ra34pw2"),
        bdf(1e-4, f"-ksp_rtol 1e-1 -pc_type mg -pc_mg_levels 2 {SMOOTHER}", order=4),
        cvode(1e-4, "gmres", 0.05, "lu"), implicit_arkimex(1e-3, "-ksp_rtol 1e-2 -snes_rtol 1e-4")],
    # ILU must pivot on the 2 x 2 blocks, or have more fill
    "cahn_hilliard": [
        bdf(1e-4, f"{LAGGED_BCGS} {BLOCK_ILU} 2"), bdf(2e-4, f"{LAGGED_BCGS} {BLOCK_ILU} 1 -ts_dt 2e-5"),
        bdf(1e-4, f"-ksp_rtol 1e-2 -dm_mat_type baij {MULTIGRID}"), rosw(3e-4, f"{ILU_BCGS} {BLOCK_ILU} 2", "rodas3"),
        implicit_arkimex(1e-3, f"{ILU_BCGS} {BLOCK_ILU} 2")],
    # rosw and CVODE make no Jacobians on coarse meshes
    "polarity_3d": [
        bdf(1e-4, f"-ksp_rtol 3e-2 {MULTIGRID} -ts_dt 2e-2", order=4),
        bdf(1e-4, f"-ksp_rtol 2e-2 {MULTIGRID} -ts_dt 2e-2"), cvode(1e-4, "gmres", 0.05, f"mg {GALERKIN}"),
        rosw(1e-4, f"-ksp_rtol 1e-2 -pc_type mg {GALERKIN}", "ra34pw2"),
        arkimex(40, f"{CG} -ksp_rtol 1e-2 -pc_type mg {GALERKIN}", "3"),
        sbdf2(200, f"{CG} -ksp_rtol 1e-2 {MULTIGRID}"), rk(2460000)],
}

# The leader at default solver options, its first tolerance, and the steps that sbdf2 starts with, or 0 if none do
DEFAULT_STARTS = {
    "allen_cahn_0.02": ("cvode", 1e-5, 3000),
    "allen_cahn_0.01": ("cvode", 3e-6, 7500),
    "schnakenberg_1e3": ("cvode", 3e-5, 400),
    "schnakenberg_1e4": ("cvode", 1e-6, 10000),
    "allen_cahn_512": ("cvode", 1e-4, 40),
    "brusselator_3d": ("rk", 1e-4, 80),
    "variable": ("cvode", 1e-5, 200),
    "advection": ("rk", 1e-5, 400),
    "finite_element": ("bdf", 1e-5, 600),
    "robertson": ("rosw", 1e-4, 80000),
    "stretched": ("bdf", 1e-4, 400),
    "triangles": ("bdf", 1e-4, 600),
    "pollution": ("rosw", 3e-5, 0),
    "cahn_hilliard": ("bdf", 1e-4, 0),
    "polarity_3d": ("bdf", 1e-4, 200),
}


def at_defaults(case: str) -> list[Method]:
    """Each type with its best scheme and problem form, but with the solvers and step control that it comes with."""
    leader, tolerance, steps = DEFAULT_STARTS[case]
    stiff_chemistry = case in ("robertson", "pollution")
    methods = [
        Method("cvode", "-ts_type cvode -form explicit", tolerance / 100 if stiff_chemistry else tolerance),
        Method("bdf", f"-ts_type bdf -form implicit -ts_bdf_order {3 if stiff_chemistry else 5}", tolerance),
        Method("rk", "-ts_type rk", tolerance, loosen=False),
        Method("arkimex", "-ts_type arkimex -ts_arkimex_type 4" + " -form implicit" * stiff_chemistry, 10 * tolerance),
        Method("rosw", f"-ts_type rosw -form implicit -ts_rosw_type {'ra34pw2' if stiff_chemistry else '4l'}",
               10 * tolerance),
    ]
    if steps:
        methods.append(sbdf2(steps, ""))
    if leader == "rk":  # stability fixes the steps, at which 3bs is the cheaper and 5dp the more accurate
        methods.insert(0, Method("rk", "-ts_type rk -ts_rk_type 5dp", tolerance, loosen=False))
    if case in WITH_MASS_MATRIX:
        methods = [method for method in methods if method.name not in ("rk", "cvode")]
    return sorted(methods, key=lambda method: method.name != leader)
