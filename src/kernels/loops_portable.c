#include "kernels/loops.h"

#define LOOPS_NAME     "portable"
#define LOOPS_FUNCTION LoopsPortable
#define TARGET
#if defined(LOOPS_HAVE_LANES)
  #define LANES 2
#else
  #define LANES 1
#endif
#include "kernels/loops_template.h"
