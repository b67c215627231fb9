/* The list of one-step schemes */
#include "ts/schemes/tableau.h"

static Tableau *tableaux = NULL;

/* The latest of that name */
static PetscErrorCode TableauFind(const char name[], const Tableau **found)
{
  PetscBool match = PETSC_FALSE;

  PetscFunctionBegin;
  for (*found = tableaux; *found; *found = (*found)->next) {
    PetscCall(PetscStrcmp(name, (*found)->name, &match));
    if (match) PetscFunctionReturn(PETSC_SUCCESS);
  }
  SETERRQ(PETSC_COMM_SELF, PETSC_ERR_ARG_UNKNOWN_TYPE, "No scheme is named %s: call TSIMEXPRegister() first", name);
}

static PetscErrorCode TSCreate_Tableau(TS ts)
{
  const Tableau *tableau = NULL;

  PetscFunctionBegin;
  PetscCall(TableauFind(((PetscObject)ts)->type_name, &tableau));
  PetscCall(TSCreate_IMEXP(ts, &Family_Tableau, tableau->order, (PetscBool)(tableau->order >= 2)));
  IMEXPOf(ts)->tableau            = tableau;
  IMEXPOf(ts)->needsExactJacobian = (PetscBool)(tableau->op == TSIMEXP_OPERATOR_ROSENBROCK);
  IMEXPOf(ts)->split.takesLForJ   = tableau->isContinuous;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TableauDestroyAll(void)
{
  PetscFunctionBegin;
  while (tableaux) {
    Tableau *first = tableaux;

    tableaux = first->next;
    PetscCall(PetscFree(first->name));
    PetscCall(PetscFree(first));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stage i may use the earlier ones only, and must advance a constant f by c_i h */
static PetscErrorCode CheckStage(const Tableau *tableau, PetscInt i)
{
  PetscReal advance = 0, size = 0, factorial = 1;

  PetscFunctionBegin;
  PetscCheck(tableau->c[i] > 0, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE, "c[%" PetscInt_FMT "] must be positive; the start of the step is no stage", i);
  for (PetscInt m = 0; m < tableau->q; m++) {
    PetscCheck(tableau->r[i][m] == 0 || tableau->gamma[i] > 0, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE, "gamma[%" PetscInt_FMT "] must be positive, since that stage has a rational part", i);
    advance += tableau->r[i][m];
  }
  for (PetscInt k = 0; k < tableau->p; k++) {
    factorial *= (PetscReal)(k + 1);
    advance += tableau->a[i][0][k] / factorial;
    for (PetscInt j = 0; j < tableau->s; j++) {
      PetscCheck(j <= i || tableau->a[i][j][k] == 0, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG, "Stage %" PetscInt_FMT " uses D_%" PetscInt_FMT ", which is not known yet: a[i][j] must be zero for j > i",
                 i, j);
      size += tableau->a[i][j][k] + tableau->estimate[j][k];
    }
  }
  PetscCheck(!PetscIsInfOrNanReal(size), PETSC_COMM_SELF, PETSC_ERR_FP, "A coefficient of stage %" PetscInt_FMT " is NaN or Inf", i);
  PetscCheck(PetscAbsReal(advance - tableau->c[i]) < PETSC_SQRT_MACHINE_EPSILON, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG,
             "Stage %" PetscInt_FMT " is inconsistent: the sum of its r_m and of its a_0k / k! is %g, but must be c = %g", i, (double)advance, (double)tableau->c[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool RowUses(const Tableau *tableau, const PhiRow row, PetscInt j)
{
  for (PetscInt k = 0; k < tableau->p; k++) {
    if (row[j][k] != 0) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* Whether the last stage is exact for every L if N is a polynomial in t of that degree */
static PetscBool IsExactToDegree(const Tableau *tableau, PetscInt degree)
{
  const PetscInt last      = tableau->s - 1;
  PetscReal      factorial = 1;

  for (PetscInt m = 0; m <= degree; m++) {
    if (m) factorial *= (PetscReal)m;
    for (PetscInt k = 0; k < TABLEAU_MAX_INDEX; k++) {
      PetscReal sum = m ? 0 : tableau->a[last][0][k];

      for (PetscInt j = 1; m && j <= last; j++) sum += tableau->a[last][j][k] * PetscPowRealInt(tableau->c[j - 1], m) / factorial;
      if (PetscAbsReal(sum - (k == m ? 1 : 0)) > PETSC_SQRT_MACHINE_EPSILON) return PETSC_FALSE;
    }
  }
  return PETSC_TRUE;
}

static PetscErrorCode Analyze(Tableau *tableau)
{
  const PetscInt  last             = tableau->s - 1;
  const PetscBool isExponentialInL = (PetscBool)(tableau->op == TSIMEXP_OPERATOR_L && !tableau->q);

  PetscFunctionBegin;
  for (PetscInt i = last - 1; i >= 0; i--) {
    tableau->onlyEstimates[i] = tableau->hasEstimate;
    for (PetscInt later = i + 1; later <= last; later++) {
      if (!tableau->onlyEstimates[later] && RowUses(tableau, tableau->a[later], i + 1)) tableau->onlyEstimates[i] = PETSC_FALSE;
    }
    if (!tableau->q && tableau->c[i] == tableau->c[i + 1]) PetscCall(PetscMemcmp(tableau->a[i], tableau->a[i + 1], sizeof(PhiRow), &tableau->repeats[i + 1]));
  }
  /* With a parabola the dense output has the order of that from the defect */
  tableau->isContinuous = (PetscBool)(isExponentialInL && IsExactToDegree(tableau, PetscMin(tableau->order - 1, 2)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  TSIMEXPRegister - Adds a one-step implicit-exponential scheme as a `TS` type

  Not Collective, but every rank must register the same

  Input Parameters:
+ name     - the name of the type
. order    - its order; from 2 on, steps are adaptive by default
. op       - the matrix A of its phi-functions
. s        - the number of stages, at most 8, of which the last is the new solution
. c        - the s stage times, the last being 1
. q        - the highest power in the rational functions, from 0 to 6
. gamma    - the s poles, or `NULL` if q is 0
. r        - the s x q coefficients of the rational functions, or `NULL` if q is 0
. p        - the highest index of the phi-functions, from 0 to 6
. a        - the s x s x p coefficients of the phi-functions, or `NULL` if p is 0
- estimate - s x p coefficients, used like those of the last stage, that give an error estimate of local order `order`; or `NULL`

  Level: advanced

  Notes:
  With arrays in C's order, stage i = 0, .., s - 1 of a step for u' = f(t,u) = L u + N(t,u) is
.vb
  U_i = u + h sum_{m=1..q} r[i][m-1] (1 - gamma[i] h L)^-m f(t,u) + h sum_{j=0..i} sum_{k=1..p} a[i][j][k-1] phi_k(c[i] h A) D_j
.ve
  where D_0 = f(t,u) and D_{j+1} = N(t + c[j] h, U_j) - N(t,u). Stages with equal poles share their solves and their preconditioner.

  Without `estimate`, the error is estimated from the defect of the step, which is sharp up to order 2 and cautious above.
  A fixed step leaves out the stages that only `estimate` needs. To let it use the new solution, give the last stage twice: with q = 0 it is computed once.

.seealso: `TSIMEXPOperator`, `TSHIMEXP2J`, `TSRosWRegister()`
@*/
PetscErrorCode TSIMEXPRegister(const char name[], PetscInt order, TSIMEXPOperator op, PetscInt s, const PetscReal c[], PetscInt q, const PetscReal gamma[], const PetscReal r[], PetscInt p,
                               const PetscReal a[], const PetscReal estimate[])
{
  Tableau tableau = {.order = order, .op = op, .s = s, .q = q, .p = p, .hasEstimate = (PetscBool)(estimate && p)};

  PetscFunctionBegin;
  PetscCall(TSIMEXPInitializePackage());
  PetscCheck(name && name[0], PETSC_COMM_SELF, PETSC_ERR_ARG_NULL, "The scheme needs a name");
  PetscCheck(order >= 1 && (unsigned)op <= TSIMEXP_OPERATOR_ROSENBROCK, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE, "The order must be positive, and op a TSIMEXPOperator");
  PetscCheck(s >= 1 && s <= TABLEAU_MAX_STAGES, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE, "s must be from 1 to %d", TABLEAU_MAX_STAGES);
  PetscCheck(q >= 0 && q <= TABLEAU_MAX_POWER, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE, "q must be from 0 to %d", TABLEAU_MAX_POWER);
  PetscCheck(p >= 0 && p <= TABLEAU_MAX_INDEX, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE, "p must be from 0 to %d", TABLEAU_MAX_INDEX);
  PetscCheck(c, PETSC_COMM_SELF, PETSC_ERR_ARG_NULL, "The array c is NULL");
  PetscCheck(!q || (gamma && r), PETSC_COMM_SELF, PETSC_ERR_ARG_NULL, "The array gamma or r is NULL, although q is not zero");
  PetscCheck(!p || a, PETSC_COMM_SELF, PETSC_ERR_ARG_NULL, "The array a is NULL, although p is not zero");
  PetscCheck(c[s - 1] == 1, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG, "The last stage is the new solution, so its c must be 1");
  for (PetscInt i = 0; i < s; i++) {
    tableau.c[i]     = c[i];
    tableau.gamma[i] = q ? gamma[i] : 0;
    for (PetscInt m = 0; m < q; m++) tableau.r[i][m] = r[i * q + m];
    for (PetscInt k = 0; k < p; k++) {
      for (PetscInt j = 0; j < s; j++) tableau.a[i][j][k] = a[(i * s + j) * p + k];
      tableau.estimate[i][k] = estimate ? estimate[i * p + k] : 0;
    }
  }
  for (PetscInt i = 0; i < s; i++) PetscCall(CheckStage(&tableau, i));
  PetscCall(Analyze(&tableau));
  PetscCall(PetscStrallocpy(name, &tableau.name));
  tableau.next = tableaux;
  PetscCall(PetscNew(&tableaux));
  *tableaux = tableau;
  PetscCall(TSRegister(name, TSCreate_Tableau));
  PetscFunctionReturn(PETSC_SUCCESS);
}
