/* The multigrid as a PC, on the preconditioning matrix alone */
#include <petsc/private/pcimpl.h>
#include <tsimexp.h>
#include "linear/multigrid/multigrid.h"

/* Beyond this degree a polynomial that is applied root by root loses too many digits in single precision */
#define MAX_DEGREE 16
/* To measure, load and store the vectors of an application */
#define CONVERSION_PASSES 4

typedef struct {
  MultigridSettings settings;
  PetscBool         reuseAggregates;
  Multigrid         mg, transposed; /* the second is made when it is first applied */
  MultigridStatus   status, transposedStatus;
} PC_CellMG;

static PetscErrorCode SetUpMultigrid(PC pc, Mat P, Multigrid *mg, MultigridStatus *status)
{
  const PC_CellMG *cellmg                   = (PC_CellMG *)pc->data;
  const Mat        term[MULTIGRID_TERMS]    = {NULL, P, NULL};
  const PetscBool  changed[MULTIGRID_TERMS] = {PETSC_FALSE, PETSC_TRUE, PETSC_FALSE};
  const char      *refusal;

  PetscFunctionBegin;
  if (!*mg) PetscCall(MultigridCreate(PetscObjectComm((PetscObject)pc), 1, &cellmg->settings, mg));
  PetscCall(MultigridRefusal(*mg, term, &refusal));
  PetscCheck(!refusal, PetscObjectComm((PetscObject)pc), PETSC_ERR_SUP, "PC type %s cannot take this %s matrix, as %s; or choose another -pc_type", PCCELLMG, ((PetscObject)P)->type_name, refusal);
  PetscCall(MultigridSetOperators(*mg, term, changed));
  PetscCall(MultigridSetCoefficients(*mg, 0, -1, status));
  if (*status == MULTIGRID_READY) PetscFunctionReturn(PETSC_SUCCESS);
  const char *cause = *status == MULTIGRID_SINGULAR ? "The diagonal block of a cell has a zero pivot: choose a -pc_type that exchanges rows, or fieldsplit"
                                                    : "The matrix has an entry that is not finite in single precision";

  PetscCheck(!pc->erroriffailure, PetscObjectComm((PetscObject)pc), *status == MULTIGRID_SINGULAR ? PETSC_ERR_MAT_LU_ZRPVT : PETSC_ERR_FP, "%s", cause);
  PetscCall(PetscInfo(pc, "%s\n", cause));
  PetscCall(PCSetFailedReason(pc, *status == MULTIGRID_SINGULAR ? PC_FACTOR_NUMERIC_ZEROPIVOT : PC_FACTOR_OTHER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_CellMG(PC pc)
{
  PC_CellMG *cellmg = (PC_CellMG *)pc->data;

  PetscFunctionBegin;
  PetscCall(MultigridDestroy(&cellmg->mg));
  PetscCall(MultigridDestroy(&cellmg->transposed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_CellMG(PC pc)
{
  PC_CellMG *cellmg = (PC_CellMG *)pc->data;

  PetscFunctionBegin;
  if (!cellmg->reuseAggregates || pc->flag != SAME_NONZERO_PATTERN || cellmg->status != MULTIGRID_READY) PetscCall(PCReset_CellMG(pc));
  PetscCall(MultigridDestroy(&cellmg->transposed));
  PetscCall(PCSetFailedReason(pc, PC_NOERROR));
  PetscCall(SetUpMultigrid(pc, pc->pmat, &cellmg->mg, &cellmg->status));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(Multigrid mg, MultigridStatus status, Vec x, Vec y)
{
  MultigridVec r, z;
  PetscReal    scale;

  PetscFunctionBegin;
  if (status != MULTIGRID_READY) {
    PetscCall(CompatVecSetInf(y));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MultigridGetVec(mg, 0, &r));
  PetscCall(MultigridGetVec(mg, 1, &z));
  PetscCall(MultigridGetLoadScale(mg, MULTIGRID_RESIDUAL, x, &scale));
  PetscCall(MultigridLoad(mg, MULTIGRID_RESIDUAL, scale, x, r));
  PetscCall(MultigridCycle(mg, r, z));
  PetscCall(MultigridStore(mg, MULTIGRID_SOLUTION, 1 / scale, z, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_CellMG(PC pc, Vec x, Vec y)
{
  const PC_CellMG *cellmg = (PC_CellMG *)pc->data;

  PetscFunctionBegin;
  PetscCall(Apply(cellmg->mg, cellmg->status, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApplyTranspose_CellMG(PC pc, Vec x, Vec y)
{
  PC_CellMG *cellmg = (PC_CellMG *)pc->data;

  PetscFunctionBegin;
  if (!cellmg->transposed) {
    Mat T;

    PetscCall(MatTranspose(pc->pmat, MAT_INITIAL_MATRIX, &T));
    PetscCall(SetUpMultigrid(pc, T, &cellmg->transposed, &cellmg->transposedStatus));
    PetscCall(MatDestroy(&T));
  }
  PetscCall(Apply(cellmg->transposed, cellmg->transposedStatus, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadOptions(PC_CellMG *cellmg, CompatOptionItems PetscOptionsObject)
{
  MultigridSettings *s = &cellmg->settings;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "Cell multigrid options");
  PetscCall(
      PetscOptionsRangeInt("-pc_cellmg_smoothing_degree", "Degree of the smoother before and after a coarse correction", "PCCELLMG", s->smoothingDegree, &s->smoothingDegree, NULL, 1, MAX_DEGREE));
  PetscCall(
      PetscOptionsRangeInt("-pc_cellmg_coarsest_degree", "A level is the last if a polynomial of this degree inverts it", "PCCELLMG", s->coarsestDegree, &s->coarsestDegree, NULL, 1, MAX_DEGREE));
  PetscCall(PetscOptionsRangeInt("-pc_cellmg_visits", "1 for V cycles, 2 for W cycles", "PCCELLMG", s->maxVisits, &s->maxVisits, NULL, 1, 2));
  PetscCall(PetscOptionsBoundedInt("-pc_cellmg_cells_per_rank", "Levels with fewer are gathered on fewer ranks", "PCCELLMG", s->cellsPerRank, &s->cellsPerRank, NULL, 1));
  PetscCall(PetscOptionsBool("-pc_cellmg_reuse_aggregates", "Keep the aggregates when only the values change", "PCCELLMG", cellmg->reuseAggregates, &cellmg->reuseAggregates, NULL));
  PetscOptionsHeadEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetFromOptions_CellMG(PC pc, CompatOptionItems PetscOptionsObject)
{
  PetscFunctionBegin;
  PetscCall(ReadOptions((PC_CellMG *)pc->data, PetscOptionsObject));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCView_CellMG(PC pc, PetscViewer viewer)
{
  const PC_CellMG         *cellmg = (PC_CellMG *)pc->data;
  const MultigridSettings *s      = &cellmg->settings;
  PetscBool                ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "  %s cycles, smoothing degree %" PetscInt_FMT ", coarsest degree up to %" PetscInt_FMT "\n", s->maxVisits > 1 ? "W" : "V", s->smoothingDegree,
                                   s->coarsestDegree));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  gathers below %" PetscInt_FMT " cells a rank, and %s its aggregates for new values\n", s->cellsPerRank, cellmg->reuseAggregates ? "keeps" : "renews"));
  if (cellmg->mg) PetscCall(MultigridView(cellmg->mg, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCDestroy_CellMG(PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCReset_CellMG(pc));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A PC of another type has those of the options under its prefix */
PetscErrorCode PCCellMGGetSettings(PC pc, MultigridSettings *settings)
{
  PC_CellMG other = {.settings = MULTIGRID_DEFAULTS, .reuseAggregates = PETSC_TRUE};
  PetscBool ours;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCCELLMG, &ours));
  if (!ours) {
    PetscObjectOptionsBegin((PetscObject)pc);
    PetscCall(ReadOptions(&other, PetscOptionsObject));
    PetscOptionsEnd();
  }
  *settings = ours ? ((PC_CellMG *)pc->data)->settings : other.settings;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCellMGGetCost(PC pc, PetscReal *cost)
{
  const PC_CellMG *cellmg = (PC_CellMG *)pc->data;
  PetscReal        product;
  PetscBool        ours;

  PetscFunctionBegin;
  *cost = 0;
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCCELLMG, &ours));
  if (!ours || !cellmg->mg || cellmg->status != MULTIGRID_READY) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MultigridGetCosts(cellmg->mg, cost, &product));
  *cost += CONVERSION_PASSES;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCellMGTakes(Mat P, PetscBool *takes)
{
  const char *refusal;
  Multigrid   mg;

  PetscFunctionBegin;
  PetscCall(MultigridCreate(PetscObjectComm((PetscObject)P), 1, &MULTIGRID_DEFAULTS, &mg));
  PetscCall(MultigridRefusal(mg, (const Mat[MULTIGRID_TERMS]){NULL, P, NULL}, &refusal));
  PetscCall(MultigridDestroy(&mg));
  *takes = (PetscBool)!refusal;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  PCCELLMG - Aggregation multigrid in single precision, for diffusion, reaction and moderate flow

  Options Database Keys:
+ -pc_cellmg_smoothing_degree <2>    - degree of the smoother before and after a coarse correction
. -pc_cellmg_coarsest_degree <8>     - a level is the last if a polynomial of this degree inverts it
. -pc_cellmg_visits <2>              - 1 for V cycles, 2 for W cycles
. -pc_cellmg_cells_per_rank <1000>   - levels with fewer are gathered on fewer ranks
- -pc_cellmg_reuse_aggregates <true> - keep the aggregates when only the values change

  Level: intermediate

  Notes:
  The matrix must be `MATAIJ` or `MATBAIJ`. Its block size is the number of species in a cell, at most 64. Cells are paired along their
  strongest couplings, two or three times a level, and the smoother is Chebyshev's polynomial on point-block Jacobi. A matrix with a
  strong diagonal gets few levels, or one.

  For a symmetric matrix the cycle is symmetric up to rounding, and serves `KSPCG`. It is linear only to single precision, so for a
  relative tolerance below 1e-5 use `KSPFGMRES` or `KSPGCR` in place of `KSPGMRES`.

  `PCApplyTranspose()` is a cycle for the transposed matrix, on levels of its own, and not the exact transpose of `PCApply()`.

  It does not suit saddle points, stencils of fourth order, elasticity, or central differences of a strong flow.
  A zero pivot in the block of a cell gives `PC_FACTOR_NUMERIC_ZEROPIVOT`.

.seealso: `PCCreate()`, `PCSetType()`, `PCGAMG`, `PCMG`, `TSIMEXPInitializePackage()`
M*/
PetscErrorCode PCCreate_CellMG(PC pc)
{
  PC_CellMG *cellmg;

  PetscFunctionBegin;
  PetscCall(PetscNew(&cellmg));
  cellmg->settings        = MULTIGRID_DEFAULTS;
  cellmg->reuseAggregates = PETSC_TRUE;

  pc->data                = cellmg;
  pc->ops->setup          = PCSetUp_CellMG;
  pc->ops->apply          = PCApply_CellMG;
  pc->ops->applytranspose = PCApplyTranspose_CellMG;
  pc->ops->setfromoptions = PCSetFromOptions_CellMG;
  pc->ops->view           = PCView_CellMG;
  pc->ops->reset          = PCReset_CellMG;
  pc->ops->destroy        = PCDestroy_CellMG;
  PetscFunctionReturn(PETSC_SUCCESS);
}
