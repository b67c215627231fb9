#include "kernels/cells.h"

#define LOOPS_FUNCTION CellLoopsPortable
#define TARGET
#if defined(LOOPS_HAVE_LANES)
  #define WIDTH 4
#else
  #define WIDTH 1
#endif
#include "kernels/cells_template.h"

/* Of the same instruction set as the other loops */
PetscErrorCode CellLoopsSelect(const CellLoops **loops)
{
  PetscFunctionBegin;
  PetscCall(LoopsSelect());
  *loops = CellLoopsPortable();
#if defined(LOOPS_HAVE_X86)
  if (ActiveLoops() == LoopsAVX2()) *loops = CellLoopsAVX2();
  if (ActiveLoops() == LoopsAVX512()) *loops = CellLoopsAVX512();
#endif
  PetscFunctionReturn(PETSC_SUCCESS);
}
