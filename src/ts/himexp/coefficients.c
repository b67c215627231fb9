#include "ts/himexp/adams.h"

/* Gauss' rule on [0, 1], exact up to degree 11 */
#define NPOINTS 6
static const PetscReal point[NPOINTS]  = {0.033765242898423986, 0.16939530676686774, 0.38069040695840155, 0.61930959304159845, 0.83060469323313226, 0.96623475710157601};
static const PetscReal weight[NPOINTS] = {0.085662246189585173, 0.18038078652406930, 0.23395696728634552, 0.23395696728634552, 0.18038078652406930, 0.085662246189585173};

/* For each order, the gamma / h with which three solves are stable in the widest sector (docs/methods.md) */
static const PetscReal poles[ADAMS_MAX_ORDER + 1] = {0, 0.40, 0.40, 0.40, 0.37, 0.34, 0.34, 0.32, 0.30};

/* The polynomials that are orthogonal on [0, 1] under the weight s (1 - s), by powers of s; and one over their square norms */
static const PetscReal jacobi[ADAMS_DEGREE - 1][ADAMS_DEGREE - 1] = {{1, 0, 0}, {-1, 2, 0}, {1, -5, 5}};
static const PetscReal jacobiScale[ADAMS_DEGREE - 1]              = {6, 30, 84};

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

/* gamma / h at order k. nodes[0] is 1, and the past ones follow. */
PetscReal AdamsGamma(PetscInt k, const PetscReal nodes[], PetscBool bdf)
{
  PetscReal rate = 0;

  if (!bdf) return poles[k];
  for (PetscInt j = 1; j <= k; j++) rate += 1 / (1 - nodes[j]);
  return 1 / rate;
}

/*
  The share of the defect at each of n nodes in the right sides c_3 and c_2 of the first two solves, over h. With g = gamma / h, stiff modes see
  the defect d at the end, and slow ones its first two moments:  c_1 = g d(1),  c_1 + c_2 + c_3 = int d,  g (c_1 + 2 c_2 + 3 c_3) = int (1 - s) d.
*/
void AdamsSolveWeights(PetscInt n, const PetscReal nodes[], PetscReal g, PetscReal shares[][ADAMS_DEGREE + 1])
{
  PetscReal value[ADAMS_MAX_ORDER + 1], mean[ADAMS_MAX_ORDER + 1] = {0}, moment[ADAMS_MAX_ORDER + 1] = {0};

  for (PetscInt q = 0; q < NPOINTS; q++) {
    LagrangeBasis(n, nodes, point[q], value, NULL);
    for (PetscInt i = 0; i < n; i++) {
      mean[i] += weight[q] * value[i];
      moment[i] += weight[q] * (1 - point[q]) * value[i];
    }
  }
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal first = i ? 0 : g;

    shares[i][0] = moment[i] / g - 2 * mean[i] + first;
    shares[i][1] = mean[i] - first - shares[i][0];
  }
}

/*
  For each Lagrange polynomial of n nodes, the first two of which are 1 and 0, the coefficients of the quartic that has the same values there
  and the same first three moments on [0, 1]. Slow modes see only the moments, and stiff ones the value at 1.
*/
void AdamsPhiWeights(PetscInt n, const PetscReal nodes[], PetscReal powers[][ADAMS_DEGREE + 1])
{
  PetscReal value[NPOINTS][ADAMS_MAX_ORDER + 1];

  for (PetscInt q = 0; q < NPOINTS; q++) LagrangeBasis(n, nodes, point[q], value[q], NULL);
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal atStart = i == 1, slope = (i == 0) - atStart;

    for (PetscInt k = 0; k <= ADAMS_DEGREE; k++) powers[i][k] = k == 0 ? atStart : k == 1 ? slope : 0;
    for (PetscInt m = 0; m < PetscMin(ADAMS_DEGREE - 1, n - 2); m++) {
      PetscReal component = 0;

      for (PetscInt q = 0; q < NPOINTS; q++)
        component += jacobiScale[m] * weight[q] * (value[q][i] - atStart - slope * point[q]) * (jacobi[m][0] + point[q] * (jacobi[m][1] + point[q] * jacobi[m][2]));
      for (PetscInt k = 0; k <= m; k++) {
        powers[i][k + 1] += component * jacobi[m][k];
        powers[i][k + 2] -= component * jacobi[m][k];
      }
    }
  }
}

/*
  The local error of the implicit Adams formula of order k - 1, or of BDF, as a multiple of the error of extrapolating u from the k past nodes.
  For equal steps the first is 1/2, 1/12, 1/24, 19/720, ..
*/
PetscReal AdamsErrorConstant(PetscInt k, const PetscReal nodes[], PetscBool bdf)
{
  PetscReal integral = 0, extrapolation = 1;

  if (bdf) return AdamsGamma(k - 1, nodes, bdf) / (1 - nodes[k]);
  for (PetscInt g = 0; g < NPOINTS; g++) {
    PetscReal product = weight[g];

    for (PetscInt j = 0; j < k - 1; j++) product *= point[g] - nodes[j];
    integral += product;
  }
  for (PetscInt j = 1; j <= k; j++) extrapolation *= 1 - nodes[j];
  return (PetscReal)k * PetscAbsReal(integral) / extrapolation;
}
