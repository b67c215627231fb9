/*
  The three solves would damp a mode that grows faster than 1 / gamma. A positive diagonal or a small pivot raises the alarm for that.
  It shows only that some unknowns would grow if the others stood still, as radicals do that in fact use up their fuel.
  Where the exponential has no cheap way, a false alarm would cost dearly, so the power method puts alarms to the test.
*/
#include "phi/impls/rational/rational.h"

#define POWERS 8
/* A verdict stands for so many alarms, and one that they are false for no more solves */
#define TERM 32
/* The test looks for growth that is slower than the limit by this factor, so it clears every gamma up to that much larger */
#define MARGIN 2

static PetscBool IsAlarming(PhiSolver phi, const Rational *r, PetscReal rate)
{
  return (PetscBool)(!PhiFailed(phi) && r->gamma * rate > phi->growthLimit);
}

/*
  A solve multiplies a mode by 1 / (1 - gamma rate), which shows its growth only while that is above 1. An alarm beyond this is believed,
  and tested in the shorter step that follows. Complete factors leave alarms to `direct`.
*/
PetscBool RationalGrowthNeedsTest(PhiSolver phi, const Rational *r, PetscReal rate)
{
  const Alarms *alarms = &r->alarms;

  if (PhiFailed(phi) || r->ops->solve || !(IsAlarming(phi, r, rate) || alarms->untested)) return PETSC_FALSE;
  if (alarms->areFalse) return (PetscBool)(!alarms->untilTest || r->gamma > MARGIN * alarms->gamma);
  return (PetscBool)(!alarms->untilTest && r->gamma * rate < 2 - phi->growthLimit);
}

/* Before a solve. That alarms were false says nothing about those that come after a pause, or from a much larger diagonal. */
void RationalAgeVerdict(PhiSolver phi, Rational *r)
{
  Alarms *alarms = &r->alarms;

  if (!alarms->areFalse) return;
  const PetscBool quiet = (PetscBool)!IsAlarming(phi, r, PetscMax(r->pivotGrowth, r->diagonalGrowth));
  const PetscBool rose  = (PetscBool)(IsAlarming(phi, r, r->diagonalGrowth) && r->diagonalGrowth > MARGIN * alarms->diagonalGrowth);

  if (rose || (quiet && --alarms->untilTest <= 0)) *alarms = (Alarms){0};
}

/* By the verdict that stands */
void RationalCheckGrowth(PhiSolver phi, Rational *r, PetscReal rate)
{
  if (!IsAlarming(phi, r, rate)) return;
  if (r->alarms.untilTest > 0) r->alarms.untilTest--;
  if (r->alarms.areFalse) return;
  r->alarms.untested    = (PetscBool)!r->alarms.untilTest;
  phi->reason           = PHI_DIVERGED_BREAKDOWN;
  phi->needsExponential = PETSC_TRUE;
}

/* What one more solve makes of the largest entry of an irregular vector, after several */
static PetscErrorCode MeasureAmplification(PhiSolver phi, Rational *r, Vec b, Vec x, PetscReal *factor)
{
  PetscReal size, largest, before = 1, digits = 0;

  PetscFunctionBegin;
  PetscCall(PhiSetProbe(phi, x, 3));
  for (PetscInt power = 0; !PhiFailed(phi); power++) {
    PetscCall(phi->weight ? VecPointwiseMult(b, x, phi->weight) : VecCopy(x, b));
    PetscCall(VecNorm(b, NORM_INFINITY, &largest));
    PetscCall(VecNorm(b, NORM_2, &size));
    *factor = largest / before;
    if (power == POWERS || !(size > 0)) break;
    const PetscReal scale = PetscSqrtReal((PetscReal)phi->size) / size;

    before = scale * largest;
    PetscCall(phi->mass.M ? PhiMassMultiply(phi, x, b) : VecCopy(x, b));
    PetscCall(VecScale(b, scale));
    PetscCall(RationalIterate(phi, r, b, x, &digits));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Finds a new verdict, with a calibrated P. Overwrites b and x. */
PetscErrorCode RationalTestGrowth(PhiSolver phi, Rational *r, Vec b, Vec x)
{
  PetscReal factor = 0;

  PetscFunctionBegin;
  PetscCall(MeasureAmplification(phi, r, b, x, &factor));
  if (PhiFailed(phi)) PetscFunctionReturn(PETSC_SUCCESS);
  r->alarms = (Alarms){.areFalse = (PetscBool)(factor * (1 - phi->growthLimit / MARGIN) < 1), .gamma = r->gamma, .diagonalGrowth = r->diagonalGrowth, .untilTest = TERM};
  PetscCall(PetscInfo(phi, "A solve amplifies by %g, so the signs of growth are %s\n", (double)factor, r->alarms.areFalse ? "false" : "true"));
  PetscFunctionReturn(PETSC_SUCCESS);
}
