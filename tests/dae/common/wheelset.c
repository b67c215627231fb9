/*
  The test set's wheelset (after B. Simeon, C. Fuehrer and P. Rentrop, 1991), of index 2: two conical wheels hunt along a
  straight track with round rails. Its mass matrix depends on the state, and the friction depends on the multipliers.
  The published start has five digits, and so is not quite consistent.
*/
#include "published.h"

enum {
  LATERAL,
  VERTICAL,
  FORWARD,
  YAW,
  ROLL,
  FREEDOMS,
  VELOCITY = FREEDOMS,
  SPIN     = 2 * FREEDOMS, /* less that of plain rolling */
  RIGHT_CONTACT,           /* the angle around the axle, and the distance along it */
  LEFT_CONTACT = RIGHT_CONTACT + 2,
  LAMBDA       = LEFT_CONTACT + 2,
  UNKNOWNS     = LAMBDA + 2
};

static const double mass = 16.08, axialInertia = 0.0605, crossInertia = 0.366, gravity = 9.81, speed = 30;
static const double springStiffness = 6400, springArm = 0.19, forcePerLambda = 1e4;
static const double nominalRadius = 0.1, halfGauge = 0.1506, coneAngle = 0.0262, railRadius = 0.06;
static const double frictionCoefficient = 0.12, shearModulus = 7.92e10, poissonRatio = 0.28, hertzE = 1.3537956, hertzG = 0.7115218;
static const double kalker11 = 4.72772197, kalker22 = 4.27526987, kalker23 = 1.97203505, pi = 3.1415926 /* to the published digits */;

typedef struct {
  Number c, s;
} Angle;

typedef struct {
  Number x, y, z; /* lateral, vertical, forward */
} Vector;

typedef struct {
  Angle  around, tilt;    /* of the point on the wheel, and of the plane that touches there */
  Number axial, radius;   /* of that point */
  Vector arm;             /* from the centre to it, before the yaw */
  Number gap[FREEDOMS];   /* the gradient of the distance between wheel and rail */
  Number misalignment[2]; /* of their normals */
} Contact;

static Angle AngleOf(Number angle)
{
  return (Angle){ccos(angle), csin(angle)};
}

static Vector Turn(Angle yaw, Vector v)
{
  return (Vector){yaw.c * v.x + yaw.s * v.z, v.y, yaw.c * v.z - yaw.s * v.x};
}

static Vector TurnBack(Angle yaw, Vector v)
{
  return Turn((Angle){yaw.c, -yaw.s}, v);
}

/* The side is 1 on the left and -1 on the right */
static Contact FindContact(const Number y[], Angle yaw, Angle roll, int side)
{
  const Number *place  = y + (side > 0 ? LEFT_CONTACT : RIGHT_CONTACT);
  const Angle   around = AngleOf(place[0]);
  const double  taper  = -side * tan(coneAngle);
  const Number  axial = place[1], radius = nominalRadius + taper * (axial - side * halfGauge);
  const Vector  arm = {axial * roll.c + radius * roll.s * around.c, axial * roll.s - radius * roll.c * around.c, -radius * around.s}, turned = Turn(yaw, arm);
  const Vector  normal    = Turn(yaw, (Vector){taper * roll.c - roll.s * around.c, taper * roll.s + roll.c * around.c, around.s});
  const Number  offCrown  = y[LATERAL] + turned.x - side * (halfGauge + railRadius * sin(coneAngle));
  const Number  railSlope = -offCrown / csqrt(railRadius * railRadius - Square(offCrown));
  const Number  inPlane   = csqrt(Square(normal.x) + Square(normal.y));

  return (Contact){
      .around       = around,
      .tilt         = {normal.y / inPlane, -normal.x / inPlane},
      .axial        = axial,
      .radius       = radius,
      .arm          = arm,
      .gap          = {railSlope, -1, 0, railSlope * turned.z, -arm.x - railSlope * yaw.c * arm.y},
      .misalignment = {railSlope * normal.y + normal.x, -normal.z},
  };
}

/* Kalker's linear law on Hertz's ellipse, saturated smoothly and then cut off at Coulomb's limit */
static Vector CreepForce(const Number y[], Angle roll, const Contact *contact, Number normalForce)
{
  const Number *v = y + VELOCITY, spin = speed / nominalRadius + y[SPIN], rim = spin * contact->radius;
  const Angle   tilt = contact->tilt, around = contact->around, yaw = AngleOf(y[YAW] / tilt.c);
  const Vector  arm     = contact->arm;
  const Vector  turning = Turn(yaw, (Vector){-rim * roll.s * around.s + v[YAW] * arm.z - v[ROLL] * arm.y, rim * roll.c * around.s + v[ROLL] * arm.x, -rim * around.c - v[YAW] * arm.x});
  const Vector  centre  = {v[LATERAL], v[VERTICAL], v[FORWARD] + speed};
  const Vector  slip    = TurnBack(yaw, (Vector){turning.x + centre.x, turning.y + centre.y, turning.z + centre.z});
  const Number  rolling = csqrt(Square(turning.x - centre.x) + Square(turning.y - centre.y) + Square(turning.z - centre.z)) / 2;

  const Number curvature = (cos(coneAngle) / contact->radius + 1 / railRadius) / 2;
  const Number patch     = cpow(3 * Magnitude(normalForce) * (1 - poissonRatio) * hertzE / (2 * pi * curvature * shearModulus * sqrt(hertzG)), 1.0 / 3);
  const Number limit = frictionCoefficient * normalForce, stiffness = shearModulus * Square(patch) / (rolling * limit);
  const Number ahead    = ctanh(stiffness * kalker11 * slip.z);
  const Number sideways = ctanh(stiffness * (kalker22 * (tilt.c * slip.x + tilt.s * slip.y) + kalker23 * patch * (tilt.c * v[YAW] - tilt.s * spin)));
  const Number scale    = -limit / csqrt(1 + Positive(Square(ahead) + Square(sideways) - 1));

  return Turn(yaw, (Vector){scale * sideways * tilt.c, scale * sideways * tilt.s, scale * ahead});
}

/* The load is on the five freedoms and the spin */
static void AddForce(Angle yaw, Angle roll, const Contact *contact, Vector force, Number load[])
{
  const Vector local = TurnBack(yaw, force), arm = contact->arm;

  load[LATERAL] += force.x;
  load[VERTICAL] += force.y;
  load[FORWARD] += force.z;
  load[YAW] += arm.z * (roll.c * local.x + roll.s * local.y) - contact->axial * local.z;
  load[ROLL] += arm.x * local.y - arm.y * local.x;
  load[FREEDOMS] += arm.z * (roll.s * local.x - roll.c * local.y) - contact->radius * contact->around.c * local.z;
}

static void Residual(Time time, const Number y[], const Number ydot[], Number f[])
{
  const Number *v = y + VELOCITY, *a = ydot + VELOCITY;
  const Angle   yaw = AngleOf(y[YAW]), roll = AngleOf(y[ROLL]);
  const Contact contacts[]   = {FindContact(y, yaw, roll, 1), FindContact(y, yaw, roll, -1)};
  const Number  springTorque = -2 * springStiffness * springArm * springArm * y[YAW];
  const Number  gyroscopic   = axialInertia * (speed / nominalRadius + y[SPIN]) + (axialInertia - crossInertia) * v[YAW] * roll.s;
  Number        load[]       = {-2 * springStiffness * y[LATERAL], -mass * gravity, -2 * springStiffness * y[FORWARD], roll.c * springTorque, 0, roll.s * springTorque};
  Number        reaction[FREEDOMS], *constraints = f + SPIN + 1;

  for (int i = 0; i < FREEDOMS; i++) {
    reaction[i] = forcePerLambda * (contacts[0].gap[i] * y[LAMBDA] + contacts[1].gap[i] * y[LAMBDA + 1]);
    load[i] += reaction[i];
    f[i] = ydot[i] - v[i];
  }
  for (int k = 0; k < 2; k++) {
    const Angle  own = contacts[k].tilt, other = contacts[1 - k].tilt;
    const Number normalForce = (other.c * reaction[LATERAL] + other.s * reaction[VERTICAL]) / (other.s * own.c - own.s * other.c);

    AddForce(yaw, roll, &contacts[k], CreepForce(y, roll, &contacts[k], normalForce), load);
    constraints[k] = -Dot(FREEDOMS, contacts[k].gap, v);
    for (int i = 0; i < 2; i++) constraints[2 + 2 * k + i] = -contacts[k].misalignment[i];
  }
  for (int i = LATERAL; i <= FORWARD; i++) f[VELOCITY + i] = mass * a[i] - load[i];
  f[VELOCITY + YAW]  = crossInertia * (roll.c * a[YAW] - roll.s * v[YAW] * v[ROLL]) + gyroscopic * v[ROLL] - load[YAW];
  f[VELOCITY + ROLL] = crossInertia * a[ROLL] - gyroscopic * v[YAW] * roll.c - load[ROLL];
  f[SPIN]            = axialInertia * (ydot[SPIN] + roll.s * a[YAW] + roll.c * v[YAW] * v[ROLL]) - load[FREEDOMS];
}

Problem Wheelset(void)
{
  return (Problem){
      .name        = "wheel",
      .n           = UNKNOWNS,
      .multipliers = 2,
      .residual    = Residual,
      .start       = {1.4941e-3, 4.0089e-7, 1.1241e-6, -2.8573e-4, 2.6459e-4, [RIGHT_CONTACT] = -7.4122380357667139e-6, -0.1521364296121248, 7.5634406395172940e-6, 0.1490635714733819, -8.3593e-3,
                      -7.4144e-3},
      .end         = 10,
      .solution = {0.0086355386965811, 1.3038281022727e-5, -9.3635784016818e-5, -0.013642299804033, 0.0015292895005422, -0.076985374142666, -0.00025151106429207, 0.0020541188079539, -0.23904837703692,
                   -0.013633468454173, -0.24421377661131, -0.00033666751972196, -0.15949425684022, 0.00037839614386969, 0.14173214964613, -0.010124044903201, -0.0056285630573753},
  };
}
