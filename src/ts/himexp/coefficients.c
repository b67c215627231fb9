#include "ts/himexp/adams.h"

/* Gauss' rule on [0, 1], exact up to degree 11 */
#define NPOINTS 6
static const PetscReal point[NPOINTS]  = {0.033765242898423986, 0.16939530676686774, 0.38069040695840155, 0.61930959304159845, 0.83060469323313226, 0.96623475710157601};
static const PetscReal weight[NPOINTS] = {0.085662246189585173, 0.18038078652406930, 0.23395696728634552, 0.23395696728634552, 0.18038078652406930, 0.085662246189585173};

/* The Legendre polynomials on [0, 1], by powers of s */
static const PetscReal legendre[ADAMS_DEGREE + 1][ADAMS_DEGREE + 1] = {{1, 0, 0, 0}, {-1, 2, 0, 0}, {1, -6, 6, 0}, {-1, 12, -30, 20}};

/* The values at s of the Lagrange polynomials of n nodes, and their derivatives if wanted */
void LagrangeBasis(PetscInt n, const PetscReal nodes[], PetscReal s, PetscReal value[], PetscReal derivative[])
{
  for (PetscInt i = 0; i < n; i++) {
    PetscReal product = 1, slope = 0, scale = 1;

    for (PetscInt j = 0; j < n; j++) {
      if (j == i) continue;
      slope = slope * (s - nodes[j]) + product;
      product *= s - nodes[j];
      scale *= nodes[i] - nodes[j];
    }
    value[i] = product / scale;
    if (derivative) derivative[i] = slope / scale;
  }
}

/*
  For each Lagrange polynomial of the nodes, the first of which is 1, the coefficients of the polynomial of the given degree
  that has the same value at 1 and the same first `degree` moments on [0, 1]. Slow modes see only the moments, and stiff ones the value.
*/
void ProjectLagrangeBasis(PetscInt n, const PetscReal nodes[], PetscInt degree, PetscReal powers[][ADAMS_DEGREE + 1])
{
  PetscReal value[NPOINTS][ADAMS_MAX_ORDER + 1];

  for (PetscInt g = 0; g < NPOINTS; g++) LagrangeBasis(n, nodes, point[g], value[g], NULL);
  for (PetscInt i = 0; i < n; i++) {
    PetscReal rest = i == 0 ? 1 : 0;

    for (PetscInt k = 0; k <= ADAMS_DEGREE; k++) powers[i][k] = 0;
    for (PetscInt m = 0; m <= degree; m++) {
      PetscReal component = m == degree ? rest : 0;

      for (PetscInt g = 0; g < NPOINTS && m < degree; g++) component += (PetscReal)(2 * m + 1) * weight[g] * value[g][i] * (legendre[m][0] + point[g] * (legendre[m][1] + point[g] * legendre[m][2]));
      rest -= component;
      for (PetscInt k = 0; k <= m; k++) powers[i][k] += component * legendre[m][k];
    }
  }
}

/*
  The local error of the implicit Adams formula of order k - 1, as a multiple of the error of extrapolating u from the k past nodes.
  nodes[0] is 1, and the past ones follow. For equal steps it is 1/2, 1/12, 1/24, 19/720, ..
*/
PetscReal AdamsErrorConstant(PetscInt k, const PetscReal nodes[])
{
  PetscReal integral = 0, extrapolation = 1;

  for (PetscInt g = 0; g < NPOINTS; g++) {
    PetscReal product = weight[g];

    for (PetscInt j = 0; j < k - 1; j++) product *= point[g] - nodes[j];
    integral += product;
  }
  for (PetscInt j = 1; j <= k; j++) extrapolation *= 1 - nodes[j];
  return (PetscReal)k * PetscAbsReal(integral) / extrapolation;
}
