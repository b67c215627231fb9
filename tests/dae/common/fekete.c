/*
  The test set's Fekete problem, of index 2: points on the unit sphere repel each other, with friction, until they rest.
  One multiplier keeps a point on the sphere, and another keeps its velocity tangent.
*/
#include "published.h"

enum {
  POINTS   = 20,
  VELOCITY = 3 * POINTS, /* the positions come first */
  LAMBDA   = 6 * POINTS,
  MU       = 7 * POINTS,
  UNKNOWNS = 8 * POINTS
};

static const double friction = 0.5;

static void AddRepulsion(const Number p[], const Number q[], Number onP[], Number onQ[])
{
  const Number apart[] = {p[0] - q[0], p[1] - q[1], p[2] - q[2]}, strength = 1 / Dot(3, apart, apart);

  for (int k = 0; k < 3; k++) {
    onP[k] += strength * apart[k];
    onQ[k] -= strength * apart[k];
  }
}

static void Residual(Time time, const Number y[], const Number ydot[], Number f[])
{
  const Number *velocity          = y + VELOCITY;
  Number        force[3 * POINTS] = {0};

  for (int i = 0; i < POINTS; i++)
    for (int j = 0; j < i; j++) AddRepulsion(y + 3 * i, y + 3 * j, force + 3 * i, force + 3 * j);
  for (int i = 0; i < POINTS; i++) {
    for (int k = 3 * i; k < 3 * i + 3; k++) {
      f[k]            = ydot[k] - velocity[k] - 2 * y[MU + i] * y[k];
      f[VELOCITY + k] = ydot[VELOCITY + k] + friction * velocity[k] - 2 * y[LAMBDA + i] * y[k] - force[k];
    }
    f[LAMBDA + i] = Dot(3, y + 3 * i, y + 3 * i) - 1;
    f[MU + i]     = 2 * Dot(3, y + 3 * i, velocity + 3 * i);
  }
}

Problem Fekete(void)
{
  /* The points start on four circles, with angles in units of pi */
  const struct {
    int    points;
    double latitude, firstLongitude;
  } circles[]     = {{3, 3.0 / 8, 2.0 / 3 + 1.0 / 13}, {7, 1.0 / 8, 2.0 / 7 + 1.0 / 29}, {6, -2.0 / 15, 2.0 / 6 + 1.0 / 7}, {4, -3.0 / 10, 1.0 / 17}};
  Problem problem = {
      .name        = "fekete",
      .n           = UNKNOWNS,
      .multipliers = 2 * POINTS,
      .residual    = Residual,
      .end         = 1000,
      .solution    = {-0.4070263380333202, 0.3463758772791802,  0.8451942450030429,  0.0775293475252155,  -0.2628662719972299, 0.9617122871829146,  0.7100577833343567,  0.121294805558612,
                      0.6936177005172217,  0.2348267744557627,  0.7449277976923311,  0.6244509285956391,  -0.4341114738782885, 0.8785430442262876,  0.199272044423766,   -0.9515059600312596,
                      0.2203508762787005,  0.2146669498274008,  -0.6385191643609878, -0.4310833259390688, 0.6375425027722121,  -0.1464175087914336, -0.9380871635228862, 0.313933729874469,
                      0.5666974065069942,  -0.6739221885076542, 0.4740073135462156,  0.9843259538440293,  -0.1696995357819996, -0.0480050429060909, 0.1464175087914331,  0.9380871635228875,
                      -0.3139337298744656, -0.7092757549979014, 0.5264062637139616,  -0.4688542938854929, -0.8665731819284478, -0.4813878059756024, -0.1315929352982178, -0.2347897778700538,
                      -0.859434040801313,  -0.4541441287957579, 0.5530976940074118,  -0.7674370265615124, -0.3242273140037833, 0.7711050969896927,  0.6357041816577034,  0.03573685519777001,
                      0.7103951209379591,  0.2403570431280519,  -0.6614886725910596, -0.0303820873873566, 0.4501923293640461,  -0.8924145871442046, -0.5772996158107093, -0.1766763414971813,
                      -0.7971892020969544, 0.2414481766969039,  -0.3416456818373135, -0.908284650344625},
  };
  double *point = problem.start;

  for (int c = 0; c < LENGTH(circles); c++) {
    for (int i = 0; i < circles[c].points; i++, point += 3) {
      const double latitude = PETSC_PI * circles[c].latitude, longitude = PETSC_PI * (circles[c].firstLongitude + 2.0 * i / circles[c].points);

      point[0] = cos(latitude) * cos(longitude);
      point[1] = cos(latitude) * sin(longitude);
      point[2] = sin(latitude);
    }
  }
  /* At rest, each other point pushes outward with 1/2 wherever it is */
  for (int i = 0; i < POINTS; i++) problem.start[LAMBDA + i] = problem.solution[LAMBDA + i] = -(POINTS - 1) / 4.0;
  return problem;
}
