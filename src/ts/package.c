#include <tsimexp.h>

PetscErrorCode TSIMEXPInitializePackage(void)
{
  return TSInitializePackage();
}
