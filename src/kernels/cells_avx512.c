#include "kernels/cells.h"

#if defined(LOOPS_HAVE_X86)
  #include <immintrin.h>

  #define LOOPS_FUNCTION CellLoopsAVX512
  #define TARGET         __attribute__((target("avx512f")))
  #define WIDTH          16
  #define NATIVE_WINDOW(x, origin, index) \
    _mm512_maskz_permutex2var_ps(_mm512_cmpge_epi32_mask(_mm512_loadu_si512(index), _mm512_setzero_si512()), _mm512_loadu_ps((x) + (origin)), \
                                 _mm512_sub_epi32(_mm512_loadu_si512(index), _mm512_set1_epi32(origin)), _mm512_loadu_ps((x) + (origin) + 16))
  #include "kernels/cells_template.h"
#endif
