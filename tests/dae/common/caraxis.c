/* The test set's car axis, of index 3: a rigid axis hangs on two springs, and the right wheel rides over bumps */
#include "published.h"

enum {
  LEFT     = 0,
  RIGHT    = 2,
  VELOCITY = 4,
  LAMBDA   = 8
};

static const double axisLength = 1, springLength = 0.5, endMass = 5e-4, gravity = 1, bumpHeight = 0.1, bumpFrequency = 10;

static void AddSpring(const Number end[], const Number wheel[], Number force[])
{
  const Number spring[] = {end[0] - wheel[0], end[1] - wheel[1]};

  for (int k = 0; k < 2; k++) force[k] += (springLength / csqrt(Dot(2, spring, spring)) - 1) * spring[k];
}

static void Residual(Time time, const Number y[], const Number ydot[], Number f[])
{
  const double bump        = bumpHeight * sin(bumpFrequency * time.t);
  const Number leftWheel[] = {0, 0}, rightWheel[] = {sqrt(axisLength * axisLength - bump * bump), bump};
  const Number axis[]          = {y[LEFT] - y[RIGHT], y[LEFT + 1] - y[RIGHT + 1]};
  Number       force[VELOCITY] = {0, -endMass * gravity, 0, -endMass * gravity};

  AddSpring(y + LEFT, leftWheel, force + LEFT);
  AddSpring(y + RIGHT, rightWheel, force + RIGHT);
  for (int k = 0; k < 2; k++) {
    force[LEFT + k] += y[LAMBDA] * rightWheel[k] + 2 * y[LAMBDA + 1] * axis[k];
    force[RIGHT + k] -= 2 * y[LAMBDA + 1] * axis[k];
  }
  for (int i = 0; i < VELOCITY; i++) {
    f[i]            = ydot[i] - y[VELOCITY + i];
    f[VELOCITY + i] = endMass * ydot[VELOCITY + i] - force[i];
  }
  f[LAMBDA]     = -Dot(2, rightWheel, y + LEFT);
  f[LAMBDA + 1] = axisLength * axisLength - Dot(2, axis, axis);
}

Problem CarAxis(void)
{
  return (Problem){
      .name        = "caraxis",
      .n           = LAMBDA + 2,
      .multipliers = 6, /* with the velocities, which are of index 2 */
      .residual    = Residual,
      .start       = {0, springLength, axisLength, springLength, -0.5, 0, -0.5, 0},
      .end         = 3,
      .solution    = {0.04934557842755629, 0.4969894602303324, 1.0417425248854, 0.3739110272652214, -0.07705836840321485, 0.007446866596327776, 0.01755681574942899, 0.770341043779403,
                      -0.00473688675078463, -0.00110468041134573},
  };
}
