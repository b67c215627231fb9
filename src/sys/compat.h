/* Every difference between the PETSc versions that we support */
#pragma once

#include <petsc/private/petscimpl.h>

#if PETSC_VERSION_LT(3, 18, 0)
  #error "tsimexp needs PETSc 3.18 or later"
#endif

#if PETSC_VERSION_LT(3, 19, 0)
  #define PETSC_SUCCESS 0
#endif

#if PETSC_VERSION_LT(3, 20, 0)
  #define PetscAssertPointer(pointer, argument) PetscValidPointer(pointer, argument)
#endif

/* MATDIAGONAL, which is new in 3.20 */
#define CompatMatDiagonal "diagonal"

#if PETSC_VERSION_LT(3, 22, 0)
  #define CompatAllreduce(data, n, type, op, comm) PetscCall(MPIU_Allreduce(MPI_IN_PLACE, data, (PetscMPIInt)(n), type, op, comm))
#else
  #define CompatAllreduce(data, n, type, op, comm) PetscCallMPI(MPIU_Allreduce(MPI_IN_PLACE, data, (PetscMPIInt)(n), type, op, comm))
#endif

#if PETSC_VERSION_LT(3, 23, 0)
typedef PetscOptionItems *CompatOptionItems;
  #define CompatContainerSetDestroy(container, destroy) PetscContainerSetUserDestroy(container, destroy)
  #define CompatDestroyedPointer(argument)              (argument)
#else
typedef PetscOptionItems  CompatOptionItems;
  #define CompatContainerSetDestroy(container, destroy) PetscContainerSetCtxDestroy(container, CompatCast(PetscCtxDestroyFn *, destroy))
  #define CompatDestroyedPointer(argument)              (*(void **)(argument))
#endif

#if PETSC_VERSION_LT(3, 24, 0)
typedef void (*CompatCallback)(void);
#else
typedef PetscErrorCodeFn *CompatCallback;
#endif

/* Passing through void (*)(void) tells the compiler that the change of signature is meant */
#define CompatCast(type, function) ((type)(void (*)(void))(function))

#if PETSC_VERSION_LT(3, 24, 0)
  #define CompatMatSetColoringFunction(coloring, function, ctx) MatFDColoringSetFunction(coloring, CompatCast(PetscErrorCode (*)(void), function), ctx)
#else
  #define CompatMatSetColoringFunction(coloring, function, ctx) MatFDColoringSetFunction(coloring, CompatCast(MatFDColoringFn *, function), ctx)
#endif

#if PETSC_VERSION_LT(3, 24, 0)
  #define CompatMPIBool MPIU_BOOL
#else
  #define CompatMPIBool MPI_C_BOOL
#endif

#if PETSC_VERSION_LT(3, 22, 0)
  #define CompatUnlimited (-1)
#else
  #define CompatUnlimited PETSC_UNLIMITED
#endif

#if PETSC_VERSION_LT(3, 25, 0)
  #define CompatFunctionDomainError(snes) ((snes)->domainerror)
#else
  #define CompatFunctionDomainError(snes) ((snes)->functiondomainerror)
#endif

#if PETSC_VERSION_LT(3, 25, 0)
  #define CompatMaxRejectionsOption "-ts_max_reject"
#else
  #define CompatMaxRejectionsOption "-ts_max_step_rejections"
#endif

/* Whether the step is the first after an event, and whether the event handler has chosen its length */
#if PETSC_VERSION_LT(3, 21, 0)
  #define CompatFollowsEvent(ts) ((ts)->event && (ts)->event->status == TSEVENT_RESET_NEXTSTEP)
  #define CompatLocatesEvent(ts) ((ts)->event && (ts)->event->status != TSEVENT_NONE)
#else
  #define CompatFollowsEvent(ts) ((ts)->event && (ts)->event->processing && !(ts)->event->iterctr)
  #define CompatLocatesEvent(ts) ((ts)->event && (ts)->event->processing)
#endif

/* Before 3.21 the event handler knows nothing of TSSetTimeSpan(). These are the span's count of times that were reached, or NULL if it needs no help; and its times. */
#if PETSC_VERSION_LT(3, 21, 0)
  #define CompatSpanCounter(ts) ((ts)->event && (ts)->tspan ? &(ts)->tspan->spanctr : NULL)
  #define CompatSpanTime(ts, i) ((i) < (ts)->tspan->num_span_times ? (ts)->tspan->span_times[i] : PETSC_MAX_REAL)
#else
  #define CompatSpanCounter(ts) NULL
  #define CompatSpanTime(ts, i) PETSC_MAX_REAL
#endif

/* From 3.21 on, TSAdaptChoose() refuses to accept one step of a time span twice */
#if PETSC_VERSION_LT(3, 21, 0)
  #define CompatReopenSpanStep(ts) ((void)0)
#elif PETSC_VERSION_LT(3, 23, 0)
  #define CompatReopenSpanStep(ts) ((void)((ts)->tspan && ((ts)->tspan->worktol = 0)))
#else
  #define CompatReopenSpanStep(ts) ((void)((ts)->eval_times && ((ts)->eval_times->worktol = 0)))
#endif

#if PETSC_VERSION_LT(3, 23, 0)
  #define CompatTSGetSpanSolutions(ts, count, solutions) TSGetTimeSpanSolutions(ts, count, solutions)
#else
  #define CompatTSGetSpanSolutions(ts, count, solutions) TSGetEvaluationSolutions(ts, count, NULL, solutions)
#endif

/* The type of an event's indicator, and its callback */
#if PETSC_VERSION_LT(3, 21, 0)
typedef PetscScalar CompatIndicator;
  #define CompatEventIndicator(event) ((event)->eventhandler)
#else
typedef PetscReal         CompatIndicator;
  #define CompatEventIndicator(event) ((event)->indicator)
#endif

#if PETSC_VERSION_LT(3, 22, 0)
  #define CompatVecSetInf(v) VecSetInf(v)
#else
  #define CompatVecSetInf(v) VecFlag(v, 1)
#endif
