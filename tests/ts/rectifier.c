/* Circuits by nodal analysis: himexp goes on where a diode turns off, and a node's voltage has a kink */
// RUN: 1
// RUN: 2
#include "equations.h"

static const PetscReal thermalVoltage = 0.026, saturationCurrent = 1e-9;

#define GROUND (-1)

typedef struct {
  enum {
    RESISTOR,
    CAPACITOR,
    DIODE
  } kind;
  PetscInt  from, to;
  PetscReal value;
} Part;

/* Node 0 is held at 8 V and 50 Hz */
static const Part halfWave[] = {{RESISTOR, 0, 1, 20}, {DIODE, 1, 2, 0}, {CAPACITOR, 2, GROUND, 47e-6}, {RESISTOR, 2, GROUND, 2e3}};
/* Its first capacitor floats, so M is singular beyond its zero rows */
static const Part doubler[] = {{RESISTOR, 0, 1, 20}, {CAPACITOR, 1, 2, 47e-6}, {DIODE, GROUND, 2, 0}, {DIODE, 2, 3, 0}, {CAPACITOR, 3, GROUND, 47e-6}, {RESISTOR, 3, GROUND, 2e3}};

static const Part *parts;
static PetscInt    partCount, source; /* the source's current is the unknown after the nodes' voltages */

static PetscScalar Across(Part part, const PetscScalar u[])
{
  return (part.from == GROUND ? 0 : u[part.from]) - (part.to == GROUND ? 0 : u[part.to]);
}

static PetscScalar Current(Part part, const PetscScalar u[], const PetscScalar udot[])
{
  if (part.kind == RESISTOR) return Across(part, u) / part.value;
  if (part.kind == CAPACITOR) return Across(part, udot) * part.value;
  return saturationCurrent * (PetscExpScalar(Across(part, u) / thermalVoltage) - 1);
}

static PetscScalar Conductance(Part part, const PetscScalar u[], PetscReal shift)
{
  if (part.kind == RESISTOR) return 1 / part.value;
  if (part.kind == CAPACITOR) return shift * part.value;
  return saturationCurrent / thermalVoltage * PetscExpScalar(Across(part, u) / thermalVoltage);
}

/* The row of the currents that leave a node. The source's voltage takes row 0, so that no diagonal entry is zero. */
static PetscInt RowOf(PetscInt node)
{
  return node == 0 ? source : node;
}

static void CircuitF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  f[source] = -u[source];
  f[0]      = u[0] - 8 * PetscSinReal(100 * PETSC_PI * t);
  for (PetscInt k = 0; k < partCount; k++) {
    if (parts[k].from != GROUND) f[RowOf(parts[k].from)] += Current(parts[k], u, udot);
    if (parts[k].to != GROUND) f[RowOf(parts[k].to)] -= Current(parts[k], u, udot);
  }
}

static void CircuitJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  J[source][source] = -1;
  J[0][0]           = 1;
  for (PetscInt k = 0; k < partCount; k++) {
    const PetscInt ends[2] = {parts[k].from, parts[k].to};

    for (PetscInt i = 0; i < 2; i++)
      for (PetscInt j = 0; j < 2; j++)
        if (ends[i] != GROUND && ends[j] != GROUND) J[RowOf(ends[i])][ends[j]] += (i == j ? 1 : -1) * Conductance(parts[k], u, shift);
  }
}

static PetscErrorCode CheckCircuit(const char name[], PetscInt nodes, const Part list[], PetscInt count)
{
  /* It ends while a diode conducts, and no voltage is near zero */
  const Equation equation         = {.name = name, .n = nodes + 1, .end = 0.064, .F = CircuitF, .dF = CircuitJacobian};
  PetscScalar    right[MAX_NODES] = {0};

  PetscFunctionBeginUser;
  parts     = list;
  partCount = count;
  source    = nodes;
  Describe("%s", name);
  PetscCall(RightValues(&equation, right));
  PetscCall(CheckEquation(&equation, right, 1e-3, 1e-3));
  PetscCall(CheckEquation(&equation, right, 1e-3, 1e-6));
  PetscCall(CheckEquation(&equation, right, 1e-6, 1e-6));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscFunctionBeginUser;
  PetscCall(CheckCircuit("a half-wave rectifier", 3, halfWave, LENGTH(halfWave)));
  PetscCall(CheckCircuit("a voltage doubler", 4, doubler, LENGTH(doubler)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
