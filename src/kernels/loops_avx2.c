#include "kernels/loops.h"

#if defined(LOOPS_HAVE_X86)
  #include <immintrin.h>

  #define LOOPS_NAME                 "avx2"
  #define LOOPS_FUNCTION             LoopsAVX2
  #define TARGET                     __attribute__((target("avx2,fma")))
  #define LANES                      4
  #define NATIVE_GATHER(base, index) _mm256_set_pd((base)[(index)[3]], (base)[(index)[2]], (base)[(index)[1]], (base)[(index)[0]])
  #include "kernels/loops_template.h"
#endif
