#include "kernels/cells.h"

#if defined(LOOPS_HAVE_X86)
  #define LOOPS_FUNCTION CellLoopsAVX2
  #define TARGET         __attribute__((target("avx2,fma")))
  #define WIDTH          8
  #include "kernels/cells_template.h"
#endif
