/*
  One part of f, which is -F(t, u, 0) or G(t, u), and its Jacobian.
  A function with an `ok` argument clears it if the application returned a NaN or Inf, and leaves it alone otherwise.
*/
#pragma once

#include "split/combination.h"
#include "split/site.h"

/* A Jacobian that is found wrong gives way to the next source */
typedef enum {
  SOURCE_NONE, /* the application has no such function */
  SOURCE_CALLBACK,
  SOURCE_COLORING,
  SOURCE_MATRIX_FREE
} JacobianSource;

/* The state of finite differences */
typedef struct {
  Vec           base, baseValue, scale, point, value[2];
  PetscReal     baseTime;
  MatFDColoring coloring;
  PetscBool     probed;          /* the pattern was found column by column */
  PetscInt      nextPatternTest; /* the evaluation from which on it is tested again */
} Differences;

/* Each column of a block costs an evaluation of the function. A callback computes and inserts the block in no less time than about so many. */
#define LARGEST_BLOCK 3

/* The blocks on the diagonal, outside which J does not change */
typedef struct {
  PetscInt   size;                       /* 0 if none are known */
  PetscInt  *position;                   /* of their entries among the values of a matrix, row by row */
  Mat        alone;                      /* J, if it has nothing else */
  uint64_t   outside[LARGEST_BLOCK + 1]; /* for each size, a hash of this rank's other entries at the last survey */
  PetscInt64 renewals, updates;          /* of J in any way, and by differences */
  PetscInt64 lastSurvey, nextSurvey;     /* in renewals */
  PetscInt   failures;                   /* of the differences, to be finite or right */
  PetscBool  ready;
} Blocks;

/* How J came to the point of linearisation */
typedef enum {
  ORIGIN_SOURCE,
  ORIGIN_BLOCKS, /* they were differenced, and the rest was kept */
  ORIGIN_EARLIER /* all was kept, although J changes */
} JacobianOrigin;

typedef struct {
  Site          *site;
  PetscBool      implicit; /* it comes from the IFunction */
  JacobianSource source;
  Vec            value; /* F or G, as last evaluated */

  /* What we hand to the Jacobian callback; a differenced part uses them only to precondition */
  Mat       A, B;
  PetscReal shift;
  Mat       M; /* borrowed, to take the shift out of a shell; NULL for the identity */

  Mat            J;    /* the derivative of this part of f */
  Combination    copy; /* J, if we had to build it */
  Vec            massProduct;
  Differences    differences;
  Blocks         blocks;
  JacobianOrigin origin;

  TSIMEXPLinearity linearity; /* as declared */
  PetscBool        inL;
  PetscBool        current;     /* J serves at the point of linearisation */
  PetscBool        variable;    /* J was seen not to last */
  PetscBool        overwritten; /* the function writes to the Jacobian's matrix */
  PetscBool        foundWrong;  /* the callback was replaced */
  PetscInt         misses;      /* reviews in a row at which J was out of date */
  PetscInt         evaluations, timesKept;
  PetscReal        time; /* of the last */
} Part;

/* part.c */
PETSC_INTERN PetscErrorCode PartEvaluate(Part *, PetscReal, Vec, Vec, Vec);
PETSC_INTERN PetscErrorCode PartCallJacobian(Part *, PetscReal, PetscBool *);
PETSC_INTERN PetscErrorCode PartSetJacobian(Part *, Mat);
PETSC_INTERN PetscErrorCode PartCopyJacobian(Part *, Mat);

/* coloring.c */
typedef PetscErrorCode      ColoredFn(void *, Vec, Vec, void *);
PETSC_INTERN PetscErrorCode ColoringCreate(Mat, PetscInt, ColoredFn *, void *, MatFDColoring *);
PETSC_INTERN PetscErrorCode ColoringApply(MatFDColoring, Vec, Mat);
PETSC_INTERN PetscErrorCode PatternOfMatrix(Mat, Mat *);
PETSC_INTERN PetscErrorCode PatternOfDM(TS, Mat *);
PETSC_INTERN PetscErrorCode PatternByProbing(Vec, Mat, ColoredFn *, void *, Mat *);

/* difference.c */
PETSC_INTERN PetscErrorCode PartSetUpDifferences(Part *, Mat, PetscBool);
PETSC_INTERN PetscErrorCode PartDifference(Part *);
PETSC_INTERN PetscErrorCode DifferencesReset(Differences *);

/* blocks.c */
PETSC_INTERN PetscErrorCode PartSurveyBlocks(Part *);
PETSC_INTERN PetscErrorCode PartUpdateBlocks(Part *, Vec);
PETSC_INTERN void           BlocksDoubt(Blocks *);
PETSC_INTERN PetscErrorCode BlocksReset(Blocks *);

/* fit.c */
PETSC_INTERN PetscErrorCode PartFitsExactly(Part *, PetscReal, Vec, Vec, PetscBool *);
PETSC_INTERN PetscErrorCode PartMeasureMisfit(Part *, Vec, Vec, Vec, Vec);

/* jacobian.c */
PETSC_INTERN PetscErrorCode PartUpdate(Part *, PetscBool, PetscBool *);
PETSC_INTERN PetscErrorCode PartReview(Part *, PetscReal, Vec, PetscBool);
PETSC_INTERN PetscErrorCode PartReplaceJacobian(Part *);
PETSC_INTERN PetscErrorCode PartReset(Part *);
PETSC_INTERN PetscErrorCode PartView(const Part *, PetscViewer);

/* Up to this size a matrix-free operator may be written out, column by column */
#define LARGEST_EXPLICIT_OPERATOR 2000

/* The factor of the part's value in f */
static inline PetscReal PartSign(const Part *part)
{
  return part->implicit ? -1 : 1;
}

static inline PetscBool PartHasMatrix(const Part *part)
{
  return (PetscBool)(part->source == SOURCE_CALLBACK || part->source == SOURCE_COLORING);
}

/* Its J is kept for as long as it fits */
static inline PetscBool PartIsWatched(const Part *part)
{
  return (PetscBool)(PartHasMatrix(part) && !part->variable && part->linearity == TSIMEXP_LINEARITY_DETECT);
}

/* Its J holds at one point only */
static inline PetscBool PartFollowsPoint(const Part *part)
{
  if (part->source == SOURCE_MATRIX_FREE) return PETSC_TRUE;
  return (PetscBool)(part->linearity == TSIMEXP_LINEARITY_DETECT ? part->variable : part->linearity == TSIMEXP_LINEARITY_VARIABLE);
}
