#pragma once

#include <petscts.h>
#include <phisolver.h>

#define TSIMEXP_VERSION_MAJOR    0
#define TSIMEXP_VERSION_MINOR    1
#define TSIMEXP_VERSION_SUBMINOR 0

#define TSIMEXPRK1 "imexprk1"
#define TSIMEXPRK2 "imexprk2"
#define TSHIMEXP2J "himexp2j"
#define TSHIMEXP2N "himexp2n"
#define TSSBDF2    "sbdf2"
#define TSHIMEXP   "himexp"
#define TSEXPRB32  "exprb32"
#define TSEXPRB42  "exprb42"
#define TSEXPRB43  "exprb43"
#define TSETDRK4   "etdrk4"

#define PCCELLMG "cellmg"

/*E
  TSIMEXPOperator - The matrix A whose phi-functions a scheme takes

  Values:
+ `TSIMEXP_OPERATOR_L`          - L
. `TSIMEXP_OPERATOR_N`          - N'
. `TSIMEXP_OPERATOR_J`          - J = L + N'
- `TSIMEXP_OPERATOR_ROSENBROCK` - J, with the stage differences taken against the whole linearisation, in t too

  Level: advanced

.seealso: `TSIMEXPRegister()`
E*/
typedef enum {
  TSIMEXP_OPERATOR_L,
  TSIMEXP_OPERATOR_N,
  TSIMEXP_OPERATOR_J,
  TSIMEXP_OPERATOR_ROSENBROCK
} TSIMEXPOperator;

/*E
  TSIMEXPLinearity - What is known of L, the Jacobian of the implicit part

  Values:
+ `TSIMEXP_LINEARITY_DETECT`   - find out, and keep checking; the default
. `TSIMEXP_LINEARITY_CONSTANT` - L never changes: evaluate it once
- `TSIMEXP_LINEARITY_VARIABLE` - evaluate L at every step

  Level: intermediate

.seealso: `TSIMEXPSetLinearity()`
E*/
typedef enum {
  TSIMEXP_LINEARITY_DETECT,
  TSIMEXP_LINEARITY_CONSTANT,
  TSIMEXP_LINEARITY_VARIABLE
} TSIMEXPLinearity;
PETSC_EXTERN const char *const TSIMEXPLinearities[];

PETSC_EXTERN PetscErrorCode TSIMEXPInitializePackage(void);
PETSC_EXTERN PetscErrorCode TSIMEXPFinalizePackage(void);

PETSC_EXTERN PetscErrorCode TSIMEXPSetLinearOperator(TS, Mat);
PETSC_EXTERN PetscErrorCode TSIMEXPSetLinearity(TS, TSIMEXPLinearity);
PETSC_EXTERN PetscErrorCode TSIMEXPSetUseSplit(TS, PetscBool);
PETSC_EXTERN PetscErrorCode TSIMEXPSetMaxOrder(TS, PetscInt);
PETSC_EXTERN PetscErrorCode TSIMEXPGetPhiSolver(TS, PhiSolver *);
PETSC_EXTERN PetscErrorCode TSIMEXPGetSolveCounts(TS, PetscInt *, PetscInt *);

PETSC_EXTERN PetscErrorCode TSIMEXPRegister(const char[], PetscInt, TSIMEXPOperator, PetscInt, const PetscReal[], PetscInt, const PetscReal[], const PetscReal[], PetscInt, const PetscReal[],
                                            const PetscReal[]);
