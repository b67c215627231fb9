#include "kernels/loops.h"

#if defined(LOOPS_HAVE_X86)
  #include <immintrin.h>

  #define LOOPS_NAME                         "avx512"
  #define LOOPS_FUNCTION                     LoopsAVX512
  #define TARGET                             __attribute__((target("avx512f")))
  #define LANES                              8
  #define LOAD_INDICES(index)                _mm256_loadu_si256((const __m256i *)(index))
  #define LOAD_FOUR(base, index)             _mm256_set_pd((base)[(index)[3]], (base)[(index)[2]], (base)[(index)[1]], (base)[(index)[0]])
  #define NATIVE_GATHER(base, index)         _mm512_insertf64x4(_mm512_castpd256_pd512(LOAD_FOUR(base, index)), LOAD_FOUR(base, (index) + 4), 1)
  #define NATIVE_GATHER_OR_ZERO(base, index) _mm512_mask_i32gather_pd(_mm512_setzero_pd(), (__mmask8)~_mm256_movemask_ps(_mm256_castsi256_ps(LOAD_INDICES(index))), LOAD_INDICES(index), base, 8)
  #define NATIVE_SINGLE_GATHER(base, index)  _mm512_i32gather_ps(_mm512_loadu_si512(index), base, 4)
  #include "kernels/loops_template.h"
#endif
