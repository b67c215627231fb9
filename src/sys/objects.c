#include "sys/arena.h"
#include <petsc/private/vecimpl.h>
#include <stdint.h>

/* Records the present state of the object, which may be NULL, and says whether it differs from the recorded one */
PetscErrorCode ObjectStampUpdate(ObjectStamp *stamp, PetscObject object, PetscBool *changed)
{
  ObjectStamp now = {0, 0};

  PetscFunctionBegin;
  if (object) {
    PetscCall(PetscObjectGetId(object, &now.id));
    PetscCall(PetscObjectStateGet(object, &now.state));
  }
  if (changed) *changed = (PetscBool)(now.id != stamp->id || now.state != stamp->state);
  *stamp = now;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the entries are one array in host memory */
PetscErrorCode VecIsPlain(Vec v, PetscBool *plain)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)v, plain, VECSEQ, VECMPI, ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* VecDuplicate(), with the entries in the arena where the vector is nothing but them. Starting on a cache line halves the cost of wide loads. */
PetscErrorCode VecDuplicateAligned(Vec model, Vec *v)
{
  MPI_Comm     comm = PetscObjectComm((PetscObject)model);
  PetscBool    plain, sequential;
  Vec          withGhosts = NULL;
  PetscScalar *array;

  PetscFunctionBegin;
  PetscCall(VecIsPlain(model, &plain));
  PetscCall(PetscObjectTypeCompare((PetscObject)model, VECSEQ, &sequential));
  if (plain && !sequential) PetscCall(VecGhostGetLocalForm(model, &withGhosts));
  if (withGhosts) {
    plain = PETSC_FALSE;
    PetscCall(VecGhostRestoreLocalForm(model, &withGhosts));
  }
  if (!plain) {
    PetscCall(VecDuplicate(model, v));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(ArenaMalloc(model->map->n, &array));
  PetscCall(PetscArrayzero(array, model->map->n));
  if (sequential) PetscCall(VecCreateSeqWithArray(comm, 1, model->map->n, array, v));
  else PetscCall(VecCreateMPIWithArray(comm, 1, model->map->n, model->map->N, array, v));
  /* What a duplicate inherits: the layout with its mapping, the DM, and what that has made of the operations */
  PetscCall(PetscLayoutReference(model->map, &(*v)->map));
  PetscCall(PetscObjectListDuplicate(((PetscObject)model)->olist, &((PetscObject)*v)->olist));
  PetscCall(PetscFunctionListDuplicate(((PetscObject)model)->qlist, &((PetscObject)*v)->qlist));
  (*v)->ops[0]             = model->ops[0];
  (*v)->stash.donotstash   = model->stash.donotstash;
  (*v)->stash.ignorenegidx = model->stash.ignorenegidx;
  (*v)->bstash.bs          = model->bstash.bs;
  PetscCall(ArenaGiveTo((PetscObject)*v, "TSIMEXP_array", array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Irregular entries in [1, 2) that depend on the seed and the global index alone, so that runs repeat */
PetscErrorCode VecSetProbe(Vec v, PetscInt seed)
{
  PetscInt     start, end;
  PetscScalar *a;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(v, &start, &end));
  PetscCall(VecGetArrayWrite(v, &a));
  for (PetscInt i = start; i < end; i++) {
    /* Knuth's multiplicative hash and a round of mixing, of which the leading 20 bits are kept */
    uint32_t bits = ((uint32_t)i + 7919U * (uint32_t)seed + 1U) * 2654435761U;

    bits         = (bits ^ (bits >> 15)) * 2246822519U;
    a[i - start] = 1 + (PetscReal)(bits >> 12) / (PetscReal)(1 << 20);
  }
  PetscCall(VecRestoreArrayWrite(v, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode VecIsFinite(Vec v, PetscBool *finite)
{
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(VecNorm(v, NORM_2, &norm));
  *finite = (PetscBool)!PetscIsInfOrNanReal(norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Counts the zero entries of v on all ranks; the mask, which may be v, gets 1 there and 0 elsewhere */
PetscErrorCode VecCountZeros(Vec v, Vec mask, PetscInt *count)
{
  PetscInt     n;
  PetscScalar *a;

  PetscFunctionBegin;
  *count = 0;
  if (mask != v) PetscCall(VecCopy(v, mask));
  PetscCall(VecGetLocalSize(mask, &n));
  PetscCall(VecGetArray(mask, &a));
  for (PetscInt i = 0; i < n; i++) {
    const PetscInt zero = a[i] == (PetscScalar)0;

    a[i] = (PetscReal)zero;
    *count += zero;
  }
  PetscCall(VecRestoreArray(mask, &a));
  CompatAllreduce(count, 1, MPIU_INT, MPI_SUM, PetscObjectComm((PetscObject)v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The largest |v_i - reference_i| / |reference_i|, at most 1, which sees rows of any scale */
PetscErrorCode VecRelativeDistance(Vec v, Vec reference, PetscReal *distance)
{
  PetscInt           n;
  const PetscScalar *a, *b;

  PetscFunctionBegin;
  *distance = 0;
  PetscCall(VecGetLocalSize(v, &n));
  PetscCall(VecGetArrayRead(v, &a));
  PetscCall(VecGetArrayRead(reference, &b));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal gap = PetscAbsScalar(a[i] - b[i]), size = PetscAbsScalar(b[i]);

    if (!(gap <= *distance * size)) *distance = gap < size ? gap / size : 1;
  }
  PetscCall(VecRestoreArrayRead(reference, &b));
  PetscCall(VecRestoreArrayRead(v, &a));
  CompatAllreduce(distance, 1, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)v));
  PetscFunctionReturn(PETSC_SUCCESS);
}
