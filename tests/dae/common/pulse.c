#include "problem.h"

static double FromMiddle(Pulse pulse, Time time)
{
  return fmod(time.within, pulse.period) - (pulse.delay + pulse.ramp + pulse.plateau / 2);
}

/* Between 0 and 1 on the ramps */
static double Level(Pulse pulse, double fromMiddle)
{
  return 1 - (fabs(fromMiddle) - pulse.plateau / 2) / pulse.ramp;
}

double PulseSlope(Pulse pulse, Time time)
{
  const double offset = FromMiddle(pulse, time), level = Level(pulse, offset);

  return level > 0 && level < 1 ? -copysign(pulse.height / pulse.ramp, offset) : 0;
}

double PulseValue(Pulse pulse, Time time)
{
  const double level = Level(pulse, FromMiddle(pulse, time));

  return pulse.height * PetscClipInterval(level, 0, 1) + PulseSlope(pulse, time) * (time.t - time.within);
}
