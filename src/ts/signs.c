/*
  A rate such as u / (K + u) has a pole just below zero, and is the same far on either side of it. A step that carries u across
  shows no error, so where an unknown turns negative, we look at f where that unknown is zero.
*/
#include "ts/imexpimpl.h"
#include <petscdmda.h>

/* The share of its fall by which f at zero may change an unknown, beyond what the linearisation knows */
#define TOLERABLE_SHARE 0.5
/* In tolerances: how far a multistep method may have left a positive unknown below zero, since its corrections are that large */
#define ERRORS_BELOW_ZERO 10
/* A step that fails the test is about halved */
#define ERROR_OF_FAILURE 4

/* Only a DMDA is known to hold the same fields at every point. Others count as one field for each unknown. */
static PetscErrorCode CountFields(TS ts, PetscInt n, PetscInt *nfields)
{
  PetscBool interlaced;

  PetscFunctionBegin;
  *nfields = n;
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->dm, DMDA, &interlaced));
  if (interlaced) PetscCall(DMGetBlockSize(ts->dm, nfields));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsNegativeSomewhere(PetscInt first, PetscInt stride, PetscInt n, const PetscScalar u[], const PetscScalar weight[], PetscReal margin)
{
  for (PetscInt i = first; i < n; i += stride) {
    if (PetscRealPart(u[i] * weight[i]) < -margin) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* Says whether an unknown of a field that has never been negative has fallen below zero by more than the least fall. If `way` is not NULL, it gets the way of those back to zero. */
static PetscErrorCode FindFalls(TS ts, Vec from, PetscReal least, Vec way, PetscBool *any)
{
  IMEXP             *imexp = IMEXPOf(ts);
  const PetscScalar *before, *after, *weight;
  PetscScalar       *back = NULL;
  PetscInt           n, nfields = 0;
  PetscReal          smallest = -1, largest;
  PetscBool          plain;

  PetscFunctionBegin;
  *any = PETSC_FALSE;
  /* The arrays may be on a device */
  PetscCall(VecIsPlain(from, &plain));
  if (!plain) PetscCall(VecMin(imexp->end, NULL, &smallest));
  if (smallest >= 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetLocalSize(from, &n));
  PetscCall(CountFields(ts, n, &nfields));
  if (!imexp->signedFields) PetscCall(PetscBTCreate(n, &imexp->signedFields));
  if (imexp->restart) PetscCall(PetscBTMemzero(n, imexp->signedFields));
  PetscCall(VecGetArrayRead(from, &before));
  PetscCall(VecGetArrayRead(imexp->end, &after));
  PetscCall(VecGetArrayRead(imexp->weights.weight, &weight));
  if (way) PetscCall(VecZeroEntries(way));
  if (way) PetscCall(VecGetArray(way, &back));
  ActiveLoops()->range(n, after, &smallest, &largest);
  for (PetscInt field = 0; field < nfields && smallest < 0; field++) {
    if (PetscBTLookup(imexp->signedFields, field)) continue;
    if (IsNegativeSomewhere(field, nfields, n, before, weight, imexp->family->iterates ? ERRORS_BELOW_ZERO : 1)) {
      PetscCall(PetscBTSet(imexp->signedFields, field));
      continue;
    }
    for (PetscInt i = field; i < n; i += nfields) {
      if (PetscRealPart(after[i]) >= 0 || PetscRealPart((before[i] - after[i]) * weight[i]) <= least) continue;
      *any = PETSC_TRUE;
      if (back) back[i] = -PetscRealPart(after[i]);
    }
  }
  if (way) PetscCall(VecRestoreArray(way, &back));
  PetscCall(VecRestoreArrayRead(imexp->weights.weight, &weight));
  PetscCall(VecRestoreArrayRead(imexp->end, &after));
  PetscCall(VecRestoreArrayRead(from, &before));
  CompatAllreduce(any, 1, CompatMPIBool, MPI_LOR, PetscObjectComm((PetscObject)ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChangesAFall(TS ts, Vec from, Vec way, Vec effect, PetscBool *changes)
{
  const IMEXP       *imexp     = IMEXPOf(ts);
  const Vec          inputs[5] = {way, effect, from, imexp->end, imexp->weights.weight};
  const PetscScalar *array[5];
  PetscInt           n;

  PetscFunctionBegin;
  *changes = PETSC_FALSE;
  PetscCall(VecGetLocalSize(from, &n));
  for (PetscInt k = 0; k < 5; k++) PetscCall(VecGetArrayRead(inputs[k], &array[k]));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal fall = PetscRealPart((array[2][i] - array[3][i]) * array[4][i]);

    if (array[0][i] != (PetscScalar)0 && PetscRealPart(array[1][i]) > TOLERABLE_SHARE * PetscMax(fall, 1)) *changes = PETSC_TRUE;
  }
  for (PetscInt k = 0; k < 5; k++) PetscCall(VecRestoreArrayRead(inputs[k], &array[k]));
  CompatAllreduce(changes, 1, CompatMPIBool, MPI_LOR, PetscObjectComm((PetscObject)ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  For an adaptive step of length h from the given state to imexp->end, at the time t, where the function is f; or NULL.
  A fall within the tolerance counts only after a slow iteration, which may have taken a dilute species to its negative, unstable root.
*/
PetscErrorCode IMEXPCheckSigns(TS ts, PetscReal t, PetscReal h, Vec from, Vec f, PetscBool wasSlow)
{
  IMEXP    *imexp = IMEXPOf(ts);
  Split    *split = &imexp->split;
  Vec       way = SplitLendVector(split, 0), state = SplitLendVector(split, 1), misfit = SplitLendVector(split, 2);
  PetscBool any = PETSC_FALSE, finite = PETSC_TRUE;

  PetscFunctionBegin;
  const PetscBool mayBeAccepted = (PetscBool)(imexp->ok && imexp->error <= 1);

  if (!mayBeAccepted || !imexp->adaptive || imexp->isLinear) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FindFalls(ts, from, wasSlow ? 0 : 1, NULL, &any));
  if (!any) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FindFalls(ts, from, wasSlow ? 0 : 1, way, &any));
  PetscCall(VecWAXPY(state, 1, way, imexp->end));
  /* Where f is not defined at zero, there is no verdict */
  PetscCall(SplitEvaluate(split, t, state, misfit, &finite));
  if (!f) PetscCall(SplitEvaluate(split, t, imexp->end, f = state, &finite));
  PetscCall(VecAXPY(misfit, -1, f));
  PetscCall(SplitMultiplyAdd(split, TSIMEXP_OPERATOR_J, -1, way, misfit));
  PetscCall(SplitWeighMisfit(split, h, way, split->site.zero, misfit));
  PetscCall(ChangesAFall(ts, from, way, misfit, &any));
  if (!any) PetscFunctionReturn(PETSC_SUCCESS);
  imexp->error      = ERROR_OF_FAILURE;
  imexp->errorOrder = 2;
  PetscFunctionReturn(PETSC_SUCCESS);
}
