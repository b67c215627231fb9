#include "kernels/machine.h"
#if defined(__linux__)
  #include <unistd.h>
#endif
#if defined(__x86_64__)
  #include <xmmintrin.h>
#endif

/* What a loop may hope to keep in the cache of one core */
PetscInt CacheBytes(void)
{
  static long bytes = 0;

#if defined(_SC_LEVEL2_CACHE_SIZE)
  if (!bytes) bytes = sysconf(_SC_LEVEL2_CACHE_SIZE);
#endif
  bytes = PetscClipInterval(bytes, 512L * 1024, 4096L * 1024);
  return (PetscInt)(bytes / 4 * 3);
}

/* Values that decay with the distance from a front become subnormal, which is very slow. Returns the mode to restore. */
unsigned FlushSubnormals(void)
{
#if defined(__x86_64__)
  const unsigned mode = _mm_getcsr();

  _mm_setcsr(mode | 0x8040U);
  return mode;
#else
  return 0;
#endif
}

void RestoreSubnormals(unsigned mode)
{
#if defined(__x86_64__)
  _mm_setcsr(mode);
#endif
}
