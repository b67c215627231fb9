#include "kernels/fused.h"

#define TRANSFORM_MAX_VECTORS 32
#define SHORT_LENGTH          32
/* The assumed cost of a product that we cannot look into */
#define OPAQUE_COST 15
/* A pass over so many entries takes as long as a pass over none */
#define CALL_ENTRIES 1000

static PetscErrorCode ForgetOrder(Fused *op)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(op->order, op->halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FusedReset(Fused *op)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < FUSED_MAX_TERMS; i++) PetscCall(FastMatReset(&op->fast[i]));
  for (PetscInt i = 0; i < 3; i++) PetscCall(VecDestroy(&op->work[i]));
  PetscCall(ForgetOrder(op));
  op->nterms = 0;
  op->stale  = PETSC_TRUE;
  op->version++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Which terms have changed, and their facts if all ranks could copy the values: in one reduction. A state may have moved on one rank alone. */
static PetscErrorCode FindChanges(Fused *op, PetscInt nterms, const Mat terms[], PetscReal facts[][FASTMAT_FACTS])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < FUSED_MAX_TERMS; i++) {
    PetscBool changed;

    PetscCall(ObjectStampUpdate(&op->stamp[i], i < nterms ? (PetscObject)terms[i] : NULL, &changed));
    facts[i][FACT_CHANGED] = changed || op->stale ? 1 : 0;
    facts[i][FACT_UNREAD]  = 1;
    if (i >= nterms) continue;
    PetscCall(CSRViewIsPossible(terms[i], &op->isFast[i]));
    op->isFast[i] = (PetscBool)(op->isFast[i] && op->tuned);
    if (op->isFast[i] && (changed || op->stale)) PetscCall(FastMatTryValues(&op->fast[i], terms[i], facts[i]));
  }
  op->stale = PETSC_FALSE;
  if (nterms) CompatAllreduce(&facts[0][0], FUSED_MAX_TERMS * FASTMAT_FACTS, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)terms[0]));
  for (PetscInt i = 0; i < FUSED_MAX_TERMS; i++) op->version += facts[i][FACT_CHANGED] > 0 ? 1 : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the present values of the terms whose states have moved. The caller keeps them alive. The model is any vector that they can multiply. */
PetscErrorCode FusedSetUp(Fused *op, PetscInt nterms, const Mat terms[], Vec model, PetscBool tuned)
{
  PetscReal   facts[FUSED_MAX_TERMS][FASTMAT_FACTS] = {{0}};
  PetscBool   plain;
  PetscInt    size;
  PetscMPIInt ranks;

  PetscFunctionBegin;
  PetscCall(VecIsPlain(model, &plain));
  if (op->tuned != (plain && tuned)) op->stale = PETSC_TRUE;
  op->tuned = (PetscBool)(plain && tuned);
  PetscCall(FindChanges(op, nterms, terms, facts));
  PetscCall(VecGetSize(model, &size));
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)model), &ranks));
  op->allFast  = op->tuned;
  op->nterms   = nterms;
  op->cost     = 1;
  op->length   = PetscMax(1, (PetscReal)size / (PetscReal)ranks);
  op->callCost = CALL_ENTRIES / op->length;
  for (PetscInt i = 0; i < nterms; i++) {
    PetscBool newPattern = PETSC_FALSE;

    op->term[i] = terms[i];
    if (!op->isFast[i]) op->allFast = PETSC_FALSE;
    else if (facts[i][FACT_UNREAD] == 0) FastMatAccept(&op->fast[i], facts[i]);
    else if (facts[i][FACT_CHANGED] > 0) PetscCall(FastMatUpdate(&op->fast[i], terms[i], &newPattern));
    if (newPattern) PetscCall(ForgetOrder(op));
    op->cost += op->isFast[i] ? op->fast[i].cost : OPAQUE_COST + op->callCost;
  }
  for (PetscInt i = 0; i < 3 && !op->allFast; i++) {
    if (!op->work[i]) PetscCall(VecDuplicate(model, &op->work[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether any term couples the slice to another rank */
PetscBool FusedIsBoundary(const Fused *op, PetscInt slice)
{
  for (PetscInt i = 0; i < FUSED_MAX_TERMS; i++) {
    if (op->fast[i].isBoundary && op->fast[i].isBoundary[slice]) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

static PetscErrorCode OrderSlices(Fused *op, PetscInt n)
{
  const PetscInt nslices = (n + SLICE - 1) / SLICE;
  PetscInt       count   = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(nslices + 1, &op->order, n, &op->halo));
  for (int boundary = 0; boundary < 2; boundary++) {
    op->ninterior = count;
    for (PetscInt slice = 0; slice < nslices; slice++) {
      if ((int)FusedIsBoundary(op, slice) == boundary) op->order[count++] = (int32_t)slice;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The products that go through MatMult(), summed in work[0]; NULL if there is none */
static PetscErrorCode MultiplySlowTerms(Fused *op, Vec x, Vec *product)
{
  PetscFunctionBegin;
  *product = NULL;
  for (PetscInt i = 0; x && i < op->nterms; i++) {
    if (op->isFast[i]) continue;
    PetscCall(MatMult(op->term[i], x, op->work[*product ? 1 : 0]));
    if (*product) PetscCall(VecAXPY(op->work[0], 1, op->work[1]));
    *product = op->work[0];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The results of a pass whose r is in place */
static PetscErrorCode MeasureGeneric(Fused *op, const FusedPass *pass, Vec r, PetscScalar results[])
{
  Vec       weighted = r, twiceWeighted = r, sum = pass->sum;
  PetscReal norm, sumNorm = 0;

  PetscFunctionBegin;
  if (pass->weight) {
    PetscCall(VecPointwiseMult(weighted = op->work[0], r, pass->weight));
    if (pass->nd) PetscCall(VecPointwiseMult(twiceWeighted = op->work[1], weighted, pass->weight));
    if (sum) PetscCall(VecPointwiseMult(sum = op->work[2], pass->sum, pass->weight));
  }
  PetscCall(VecNormBegin(weighted, NORM_2, &norm));
  if (sum) PetscCall(VecNormBegin(sum, NORM_2, &sumNorm));
  if (pass->nd) PetscCall(VecMDotBegin(twiceWeighted, pass->nd, pass->d, results + SWEEP_DOTS));
  PetscCall(VecNormEnd(weighted, NORM_2, &norm));
  if (sum) PetscCall(VecNormEnd(sum, NORM_2, &sumNorm));
  if (pass->nd) PetscCall(VecMDotEnd(twiceWeighted, pass->nd, pass->d, results + SWEEP_DOTS));
  results[SWEEP_NORM]     = norm * norm;
  results[SWEEP_SUM_NORM] = sumNorm * sumNorm;
  op->reductions++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RunGeneric(Fused *op, const FusedPass *pass, PetscScalar results[])
{
  Vec            r       = pass->y ? pass->y : op->work[2], product;
  const PetscInt inPlace = pass->nz && pass->z[0] == r;

  PetscFunctionBegin;
  PetscCall(MultiplySlowTerms(op, pass->x, &product));
  if (product && pass->rowScale) PetscCall(VecPointwiseMult(product, product, pass->rowScale));
  if (product) PetscCall(VecAXPBY(r, pass->alpha, inPlace ? pass->c[0] : 0, product));
  else if (inPlace) PetscCall(VecScale(r, pass->c[0]));
  else PetscCall(VecZeroEntries(r));
  if (pass->nz > inPlace) PetscCall(VecMAXPY(r, pass->nz - inPlace, pass->c + inPlace, (Vec *)pass->z + inPlace));
  if (pass->sum) {
    PetscCall(VecAXPBY(pass->sum, pass->sumc[1], pass->sumc[0], r));
    if (pass->x) PetscCall(VecAXPY(pass->sum, pass->sumc[2], pass->x));
  }
  if (results) PetscCall(MeasureGeneric(op, pass, r, results));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SweepWithHalo(Fused *op, Vec x, Sweep *sweep, PetscScalar results[])
{
  const PetscInt nslices = (sweep->n + SLICE - 1) / SLICE;
  const FastMat *coupled[FUSED_MAX_TERMS];
  PetscInt       ncoupled = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; x && i < op->nterms; i++) {
    if (!op->isFast[i]) continue;
    sweep->layout[sweep->nlayouts++] = &op->fast[i].local;
    if (op->fast[i].coupled) coupled[ncoupled++] = &op->fast[i];
    PetscCall(PetscLogFlops(2.0 * SLICE * (double)op->fast[i].local.nstrips));
  }
  if (!ncoupled) {
    ActiveLoops()->sweep(sweep, nslices, NULL, results);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!op->order) PetscCall(OrderSlices(op, sweep->n));
  for (PetscInt i = 0; i < ncoupled; i++) PetscCall(VecScatterBegin(coupled[i]->scatter, x, coupled[i]->ghosts, INSERT_VALUES, SCATTER_FORWARD));
  ActiveLoops()->sweep(sweep, op->ninterior, op->order, results);
  for (PetscInt i = 0; i < ncoupled; i++) {
    PetscCall(VecScatterEnd(coupled[i]->scatter, x, coupled[i]->ghosts, INSERT_VALUES, SCATTER_FORWARD));
    PetscCall(FastMatAddRemoteProduct(coupled[i], op->halo));
  }
  sweep->halo = op->halo;
  ActiveLoops()->sweep(sweep, nslices - op->ninterior, op->order + op->ninterior, results);
  for (PetscInt i = 0; i < ncoupled; i++) {
    for (PetscInt k = 0; k < coupled[i]->nremote; k++) op->halo[coupled[i]->remoteRow[k]] = 0;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A pass with no more vectors than a sweep holds */
static PetscErrorCode RunSweep(Fused *op, const FusedPass *pass, PetscScalar results[])
{
  Sweep               sweep                            = {.nz = pass->nz, .nd = pass->nd, .alpha = pass->alpha, .sumc = {pass->sumc[0], pass->sumc[1], pass->sumc[2]}};
  Vec                 input[4 + 2 * SWEEP_MAX_VECTORS] = {pass->x, pass->rowScale, pass->weight};
  const PetscScalar **array[4 + 2 * SWEEP_MAX_VECTORS] = {&sweep.x, &sweep.rowScale, &sweep.weight, &sweep.extra};
  PetscInt            ninputs                          = 4;

  PetscFunctionBegin;
  PetscCall(MultiplySlowTerms(op, pass->x, &input[3]));
  PetscCall(VecGetLocalSize(pass->y ? pass->y : pass->z[0], &sweep.n));
  for (PetscInt i = 0; i < pass->nz + pass->nd; i++, ninputs++) {
    input[ninputs] = i < pass->nz ? pass->z[i] : pass->d[i - pass->nz];
    array[ninputs] = i < pass->nz ? &sweep.z[i] : &sweep.d[i - pass->nz];
    if (i < pass->nz) sweep.c[i] = pass->c[i];
  }
  for (PetscInt i = 0; i < ninputs; i++) {
    if (input[i]) PetscCall(VecGetArrayRead(input[i], array[i]));
  }
  if (pass->y) PetscCall(VecGetArray(pass->y, &sweep.y));
  if (pass->sum) PetscCall(VecGetArray(pass->sum, &sweep.sum));
  for (PetscInt i = 0; i < SWEEP_DOTS + pass->nd; i++) results[i] = 0;
  PetscCall(SweepWithHalo(op, pass->x, &sweep, results));
  if (pass->sum) PetscCall(VecRestoreArray(pass->sum, &sweep.sum));
  if (pass->y) PetscCall(VecRestoreArray(pass->y, &sweep.y));
  for (PetscInt i = 0; i < ninputs; i++) {
    if (input[i]) PetscCall(VecRestoreArrayRead(input[i], array[i]));
  }
  PetscCall(PetscLogFlops(2.0 * (double)sweep.n * (double)(pass->nz + pass->nd + 1)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A combination of so few entries, and its norm, that setting up a sweep would cost more */
static PetscErrorCode RunShort(const FusedPass *pass, PetscInt n, PetscScalar results[])
{
  PetscScalar        r[SHORT_LENGTH] = {0}, *y;
  const PetscScalar *a;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < pass->nz; k++) {
    PetscCall(VecGetArrayRead(pass->z[k], &a));
    for (PetscInt i = 0; i < n; i++) r[i] += pass->c[k] * a[i];
    PetscCall(VecRestoreArrayRead(pass->z[k], &a));
  }
  if (pass->y) {
    PetscCall(VecGetArrayWrite(pass->y, &y));
    for (PetscInt i = 0; i < n; i++) y[i] = r[i];
    PetscCall(VecRestoreArrayWrite(pass->y, &y));
  }
  if (!results) PetscFunctionReturn(PETSC_SUCCESS);
  if (pass->weight) {
    PetscCall(VecGetArrayRead(pass->weight, &a));
    for (PetscInt i = 0; i < n; i++) r[i] *= a[i];
    PetscCall(VecRestoreArrayRead(pass->weight, &a));
  }
  results[SWEEP_NORM] = results[SWEEP_SUM_NORM] = 0;
  for (PetscInt i = 0; i < n; i++) results[SWEEP_NORM] += PetscConj(r[i]) * r[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RunSweeps(Fused *op, const FusedPass *pass, PetscScalar results[])
{
  PetscScalar partial[SWEEP_DOTS + SWEEP_MAX_VECTORS], c[SWEEP_MAX_VECTORS];
  Vec         z[SWEEP_MAX_VECTORS] = {NULL};
  PetscInt    zDone = 0, dDone = 0;
  FusedPass   part = *pass;

  PetscFunctionBegin;
  part.c  = c;
  part.z  = z;
  part.nz = 0;
  do {
    for (; part.nz < SWEEP_MAX_VECTORS && zDone < pass->nz; part.nz++, zDone++) {
      c[part.nz] = pass->c[zDone];
      z[part.nz] = pass->z[zDone];
    }
    part.nd = zDone < pass->nz ? 0 : PetscMin(SWEEP_MAX_VECTORS, pass->nd - dDone);
    part.d  = part.nd ? pass->d + dDone : NULL;
    PetscCall(RunSweep(op, &part, partial));
    for (PetscInt i = 0; results && i < SWEEP_DOTS + part.nd; i++) results[i < SWEEP_DOTS ? i : i + dDone] = partial[i];
    dDone += part.nd;
    /* Further sweeps go on from y */
    part.x  = NULL;
    part.nz = 1;
    if (pass->y) {
      c[0] = 1;
      z[0] = pass->y;
    }
    if (zDone == pass->nz) part.y = NULL;
  } while (zDone < pass->nz || dDone < pass->nd);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The results may be NULL. A pass with more than SWEEP_MAX_VECTORS of z or d takes no sum, and needs y unless it only reads one z. */
PetscErrorCode FusedRun(Fused *op, const FusedPass *pass, PetscScalar results[])
{
  PetscInt n = PETSC_MAX_INT;

  PetscFunctionBegin;
  FusedCount(op, (pass->x ? op->cost : 0) + (PetscReal)(pass->nz + pass->nd + (pass->y ? 1 : 0) + (pass->sum ? 2 : 0)), 1, 0);
  if (pass->nz && !pass->x && !pass->sum && !pass->nd) PetscCall(VecGetLocalSize(pass->z[0], &n));
  PetscCall(!op->tuned ? RunGeneric(op, pass, results) : n <= SHORT_LENGTH ? RunShort(pass, n, results) : RunSweeps(op, pass, results));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sums over the ranks the results of one or several passes */
PetscErrorCode FusedReduce(Fused *op, MPI_Comm comm, PetscInt n, PetscScalar results[])
{
  PetscFunctionBegin;
  if (!op->tuned) PetscFunctionReturn(PETSC_SUCCESS);
  CompatAllreduce(results, n, MPIU_SCALAR, MPIU_SUM, comm);
  op->reductions++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As FusedTransform(), but each input behind in[origin] stands for its difference from that one. What those have in common is then not rounded. */
PetscErrorCode FusedTransformAbout(PetscInt nin, const Vec in[], PetscInt origin, PetscInt nout, const Vec out[], const PetscReal c[])
{
  const PetscScalar *source[TRANSFORM_MAX_VECTORS];
  PetscScalar       *target[TRANSFORM_MAX_VECTORS];
  PetscInt           n;
  PetscBool          plain;

  PetscFunctionBegin;
  PetscCheck(nin <= TRANSFORM_MAX_VECTORS && nout <= TRANSFORM_MAX_VECTORS, PETSC_COMM_SELF, PETSC_ERR_PLIB, "Too many vectors");
  PetscCall(VecIsPlain(out[0], &plain));
  if (!plain) {
    for (PetscInt j = 0; j < nout; j++) {
      PetscCall(VecZeroEntries(out[j]));
      for (PetscInt i = origin + 1; i < nin; i++) PetscCall(VecMAXPY(out[j], 2, (PetscScalar[]){c[j * nin + i], -c[j * nin + i]}, (Vec[]){in[i], in[origin]}));
      for (PetscInt i = 0; i <= origin; i++) PetscCall(VecAXPY(out[j], c[j * nin + i], in[i]));
    }
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(VecGetLocalSize(out[0], &n));
  for (PetscInt i = 0; i < nin; i++) PetscCall(VecGetArrayRead(in[i], &source[i]));
  for (PetscInt j = 0; j < nout; j++) PetscCall(VecGetArrayWrite(out[j], &target[j]));
  ActiveLoops()->transform(n, nin, source, origin, nout, target, c);
  for (PetscInt j = 0; j < nout; j++) PetscCall(VecRestoreArrayWrite(out[j], &target[j]));
  for (PetscInt i = 0; i < nin; i++) PetscCall(VecRestoreArrayRead(in[i], &source[i]));
  PetscCall(PetscLogFlops(2.0 * (double)n * (double)(nin * nout)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* out_j = sum_i c[j nin + i] in_i in one pass; no output may be an input */
PetscErrorCode FusedTransform(PetscInt nin, const Vec in[], PetscInt nout, const Vec out[], const PetscReal c[])
{
  PetscFunctionBegin;
  PetscCall(FusedTransformAbout(nin, in, nin - 1, nout, out, c));
  PetscFunctionReturn(PETSC_SUCCESS);
}
