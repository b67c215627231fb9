/*
  The test set's slider crank (after B. Simeon, 1996), of index 2: a crank turns at a given rate, and drives a block by an
  elastic rod. The constraints are on the velocities. The accelerations are unknowns too, and of index 2 like the multipliers.
  Nothing damps the rod, whose fastest modes start almost at rest.
*/
#include "published.h"

enum {
  CRANK,
  ROD,
  BLOCK,
  MODE, /* two lateral modes of the rod, and the stretch at its middle and its end */
  MODES        = 4,
  FREEDOMS     = MODE + MODES,
  END_STRETCH  = FREEDOMS - 1,
  CONSTRAINTS  = 3,
  VELOCITY     = FREEDOMS,
  ACCELERATION = 2 * FREEDOMS,
  LAMBDA       = 3 * FREEDOMS
};

#define PI  3.1415927 /* to the published digits */
#define PI3 (PI * PI * PI)

static const double crankLength = 0.15, crankInertia = 0.002727, turningRate = 150, blockMass = 0.075552;
static const double rodLength = 0.3, rodSide = 0.008, rodMass = 0.151104, rodInertia = 0.0045339259, youngsModulus = 2e11;

/* Integrals of the modes along a rod of unit mass and length */
static const Number modalMass[MODES][MODES]  = {{0.5, 0, 0, 0}, {0, 0.5, 0, 0}, {0, 0, 8, 1}, {0, 0, 1, 2}};
static const Number gyroscopic[MODES][MODES] = {{0, 0, -16 / PI3, 8 / PI3 - 1 / PI}, {0, 0, 0, 0.5 / PI}, {16 / PI3, 0, 0, 0}, {1 / PI - 8 / PI3, -0.5 / PI, 0, 0}};
static const Number meanAlong[MODES] = {0, 0, 2.0 / 3, 1.0 / 6}, meanAcross[MODES] = {2 / PI, 0, 0, 0};
static const Number momentAlong[MODES] = {0, 0, 1.0 / 3, 1.0 / 6}, momentAcross[MODES] = {1 / PI, -0.5 / PI, 0, 0};

static Number ElasticForce(int mode, const Number q[])
{
  const double bending                 = PI * PI3 * rodSide * rodSide / (24 * rodLength * rodLength);
  const Number stiffness[MODES][MODES] = {{bending, 0, 0, 0}, {0, 16 * bending, 0, 0}, {0, 0, 16.0 / 3, -8.0 / 3}, {0, 0, -8.0 / 3, 7.0 / 3}};

  return -youngsModulus * rodSide * rodSide / rodLength * Dot(MODES, stiffness[mode], q);
}

/* The mass matrix times the accelerations a, less the centrifugal, Coriolis and elastic forces */
static void FindImbalance(const Number p[], const Number v[], const Number a[], Number f[])
{
  const Number *q = p + MODE, *qdot = v + MODE, *qddot = a + MODE;
  const Number  c = ccos(p[CRANK] - p[ROD]), s = csin(p[CRANK] - p[ROD]), spin = v[ROD];
  /* The acceleration of the crank pin, and the rod's centre of mass, along the rod and across it */
  const Number pinAlong = -crankLength * (s * a[CRANK] + c * Square(v[CRANK])), pinAcross = crankLength * (c * a[CRANK] - s * Square(v[CRANK]));
  const Number along = rodLength / 2 + Dot(MODES, meanAlong, q), across = Dot(MODES, meanAcross, q);
  /* The acceleration of that centre, relative to the pin */
  const Number centreAlong  = Dot(MODES, meanAlong, qddot) - 2 * spin * Dot(MODES, meanAcross, qdot) - a[ROD] * across - Square(spin) * along;
  const Number centreAcross = Dot(MODES, meanAcross, qddot) + 2 * spin * Dot(MODES, meanAlong, qdot) + a[ROD] * along - Square(spin) * across;

  f[CRANK] = (crankInertia + rodMass * crankLength * crankLength) * a[CRANK] + rodMass * crankLength * (c * centreAcross - s * centreAlong);
  f[ROD]   = rodInertia * a[ROD] + rodMass * (along * pinAcross - across * pinAlong);
  f[BLOCK] = blockMass * a[BLOCK];
  for (int i = 0; i < MODES; i++) {
    const Number moment = rodLength * momentAlong[i], radial = moment + Dot(MODES, modalMass[i], q);
    const Number lever = rodLength * momentAcross[i] - Dot(MODES, gyroscopic[i], q), coriolis = Dot(MODES, gyroscopic[i], qdot);

    f[ROD] += rodMass * ((moment + radial) * q[i] * a[ROD] + lever * qddot[i] + (2 * spin * radial + coriolis) * qdot[i]);
    f[MODE + i] = rodMass * (meanAlong[i] * pinAlong + meanAcross[i] * pinAcross + lever * a[ROD] + Dot(MODES, modalMass[i], qddot) - Square(spin) * radial - 2 * spin * coriolis) - ElasticForce(i, q);
  }
}

static void Residual(Time time, const Number y[], const Number ydot[], Number f[])
{
  const Number reach = rodLength + y[END_STRETCH], c = ccos(y[ROD]), s = csin(y[ROD]);
  /* The gradients of the height of the rod's end, of its distance from the block, and of the crank's angle */
  const Number gradient[CONSTRAINTS][FREEDOMS] = {
      {[CRANK] = crankLength * ccos(y[CRANK]), [ROD] = reach * c, [END_STRETCH] = s},
      {[CRANK] = crankLength * csin(y[CRANK]), [ROD] = reach * s, [BLOCK] = 1, [END_STRETCH] = -c},
      {[CRANK] = 1},
  };

  for (int i = 0; i < ACCELERATION; i++) f[i] = ydot[i] - y[FREEDOMS + i];
  FindImbalance(y, y + VELOCITY, y + ACCELERATION, f + ACCELERATION);
  for (int k = 0; k < CONSTRAINTS; k++) {
    for (int i = 0; i < FREEDOMS; i++) {
      if (gradient[k][i] == 0) continue;
      f[ACCELERATION + i] += gradient[k][i] * y[LAMBDA + k];
      f[LAMBDA + k] += gradient[k][i] * y[VELOCITY + i];
    }
  }
  f[LAMBDA + 2] -= turningRate;
}

Problem SliderCrank(void)
{
  return (Problem){
      .name        = "crank",
      .n           = LAMBDA + CONSTRAINTS,
      .multipliers = FREEDOMS + CONSTRAINTS,
      .residual    = Residual,
      .end         = 0.1,
      // clang-format off
      .start       = {0, 0, 0.450016933, 0, 0, 1.03339863e-5, 1.69327969e-5,
                      150, -74.9957670, -2.68938672e-6, 0.444896105, 4.63434311e-3, -1.78591076e-6, -2.68938672e-6,
                      0, -1.344541576008661e-3, -5062.194923138079, -6.833142732779555e-5, 1.449382650173157e-8, -4.268463211410861, 0.2098334687947376,
                      -6.397251492537153e-8, 382.4589508329281, -4.376060460948886e-9},
      .solution    = {15.00000000000104, -0.331173498825626, 0.169737332842786, 0.0001893192899613509, 2.375751249879174e-5, -5.323896770569702e-6, -8.363313279112129e-6,
                      150.0, 60.25346755138369, -8.753116326670527, -0.03005541400289738, -0.005500431812571696, 0.0004974111734266989, 0.001105560003626645,
                      0.0, 6488.737541276957, 2167.938629509884, 33.91137060286523, 0.1715134772216488, -1.422449408912512, 1.00394642812481,
                      -62.32935833287916, -163.7920993367306, 25.29857947066878},
      // clang-format on
  };
}
