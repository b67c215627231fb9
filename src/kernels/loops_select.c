#include "kernels/loops.h"

static const Loops *active;

/* The widest loops that the processor runs, unless -phi_kernels names others */
PetscErrorCode LoopsSelect(void)
{
  const char *const names[]   = {"portable", "avx2", "avx512"};
  const Loops      *usable[3] = {LoopsPortable(), NULL, NULL};
  PetscInt          choice    = 0;

  PetscFunctionBegin;
#if defined(LOOPS_HAVE_X86)
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) usable[choice = 1] = LoopsAVX2();
  if (__builtin_cpu_supports("avx512f")) usable[choice = 2] = LoopsAVX512();
#endif
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-phi_kernels", names, 3, &choice, NULL));
  PetscCheck(usable[choice], PETSC_COMM_SELF, PETSC_ERR_SUP, "This processor or scalar type has no %s kernels: leave out -phi_kernels", names[choice]);
  active = usable[choice];
  PetscFunctionReturn(PETSC_SUCCESS);
}

const Loops *ActiveLoops(void)
{
  return active ? active : LoopsPortable();
}
