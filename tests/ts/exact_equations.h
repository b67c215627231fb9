/* Equations with exact solutions, for more than one test */
#pragma once

#include "equations.h"

/* A capacitor between two resistors, of which one goes to a source: M is singular, and has no zero row */
static inline void CapacitorF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  f[0] = udot[0] - udot[1] + u[0] - PetscSinReal(t);
  f[1] = udot[1] - udot[0] + u[1];
}

static inline void CapacitorJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  J[0][0] = J[1][1] = shift + 1;
  J[0][1] = J[1][0] = -shift;
}

static inline void CapacitorExact(PetscReal t, PetscScalar u[])
{
  const PetscReal charge = PetscExpReal(-t / 2) + 0.2 * PetscSinReal(t) - 0.4 * PetscCosReal(t);

  u[0] = (PetscSinReal(t) + charge) / 2;
  u[1] = (PetscSinReal(t) - charge) / 2;
}

static const Equation floatingCapacitor = {.name = "a floating capacitor", .n = 2, .end = 6, .F = CapacitorF, .dF = CapacitorJacobian, .exact = CapacitorExact};

/* Two leaking tanks, and the inflow that makes their sum sin t */
static inline void TanksF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  f[0] = udot[0] + u[0] - u[2];
  f[1] = udot[1] + 2 * u[1] - u[2];
  f[2] = u[0] + u[1] - PetscSinReal(t);
}

static inline void TanksJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  J[0][0] = shift + 1;
  J[1][1] = shift + 2;
  J[0][2] = J[1][2] = -1;
  J[2][0] = J[2][1] = 1;
}

static inline void TanksExact(PetscReal t, PetscScalar u[])
{
  const PetscReal sum = PetscSinReal(t), difference = PetscExpReal(-1.5 * t) + (3 * sum - 2 * PetscCosReal(t)) / 13;

  u[0] = (sum + difference) / 2;
  u[1] = (sum - difference) / 2;
  u[2] = (PetscCosReal(t) + u[0] + 2 * u[1]) / 2;
}

static const Equation tanks = {.name = "two tanks of index 2", .n = 3, .multipliers = 1, .end = 4, .F = TanksF, .dF = TanksJacobian, .exact = TanksExact};

/* A bead with friction on a ring: its place, its velocity, and the force that keeps the velocity tangent */
static inline void BeadF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  for (PetscInt i = 0; i < 2; i++) {
    f[i]     = udot[i] - u[i + 2];
    f[i + 2] = udot[i + 2] + u[i + 2] + u[4] * u[i];
    f[4] += u[i] * u[i + 2];
  }
}

static inline void BeadJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  for (PetscInt i = 0; i < 2; i++) {
    J[i][i]         = shift;
    J[i][i + 2]     = -1;
    J[i + 2][i]     = u[4];
    J[i + 2][i + 2] = shift + 1;
    J[i + 2][4]     = u[i];
    J[4][i]         = u[i + 2];
    J[4][i + 2]     = u[i];
  }
}

static inline void BeadExact(PetscReal t, PetscScalar u[])
{
  const PetscReal speed = 2 * PetscExpReal(-t), angle = 2.5 - speed;

  u[0] = PetscCosReal(angle);
  u[1] = PetscSinReal(angle);
  u[2] = -speed * u[1];
  u[3] = speed * u[0];
  u[4] = speed * speed;
}

static const Equation bead = {.name = "a bead of index 2", .n = 5, .multipliers = 1, .end = 2, .F = BeadF, .dF = BeadJacobian, .exact = BeadExact};

/* c0 turns into c1, in the unknowns u = log c */
static inline void LogarithmsG(PetscReal t, const PetscScalar u[], PetscScalar g[])
{
  g[1] = PetscExpScalar(u[0]);
  g[0] = -g[1];
}

static inline void LogarithmsGJacobian(PetscReal t, const PetscScalar u[], JacobianRow J[])
{
  J[1][0] = PetscExpScalar(u[0]);
  J[0][0] = -J[1][0];
}

static inline void LogarithmsExact(PetscReal t, PetscScalar u[])
{
  u[0] = PetscLogReal(2) - t;
  u[1] = PetscLogReal(3 - 2 * PetscExpReal(-t));
}
