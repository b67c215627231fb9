/*
  Tells a preconditioner that the user has chosen from a default, PETSc's or ours. PCSetType() leaves no trace if the PC has that type
  already. So until we use PETSc's default it goes by another name, and works as before.
*/
#include "linear/multigrid/multigrid.h"
#include "split/split.h"
#include "sys/arena.h"
#include <petsc/private/pcimpl.h>

#define NAME_SIZE 64

/* It lives on the PC, which outlives our type. An empty name stands for no type. */
typedef struct {
  char      seen[NAME_SIZE];  /* the type, when we last looked */
  char      given[NAME_SIZE]; /* PETSc's default, as we found it */
  PetscBool chosen;
} Record;

static const char *TypeOf(PC pc)
{
  return ((PetscObject)pc)->type_name ? ((PetscObject)pc)->type_name : "";
}

static PetscErrorCode GetRecord(PC pc, Record **record)
{
  PetscContainer container;

  PetscFunctionBegin;
  PetscCall(PetscObjectQuery((PetscObject)pc, "TSIMEXP_default", (PetscObject *)&container));
  if (container) PetscCall(PetscContainerGetPointer(container, (void **)record));
  else {
    PetscCall(ArenaMalloc(1, record));
    **record = (Record){0};
    PetscCall(ArenaGiveTo((PetscObject)pc, "TSIMEXP_default", *record));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Rename(PC pc, Record *record, const char name[])
{
  PetscFunctionBegin;
  PetscCall(PetscObjectChangeTypeName((PetscObject)pc, name[0] ? name : NULL));
  PetscCall(PetscStrncpy(record->seen, name, NAME_SIZE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Who tunes PETSc's default has chosen it */
static PetscErrorCode IsTuned(PC pc, PetscBool *tuned)
{
  const char *const names[] = {"-pc_type",     "-pc_factor_levels",     "-pc_factor_mat_ordering_type",     "-pc_factor_mat_solver_type",     "-pc_factor_shift_type",     "-pc_bjacobi_blocks",
                               "-sub_pc_type", "-sub_pc_factor_levels", "-sub_pc_factor_mat_ordering_type", "-sub_pc_factor_mat_solver_type", "-sub_pc_factor_shift_type", "-sub_ksp_type"};
  CompatCallback    hasLevels;
  PetscInt          levels = 0;

  PetscFunctionBegin;
  PetscCall(PetscObjectQueryFunction((PetscObject)pc, "PCFactorGetLevels_C", &hasLevels));
  if (hasLevels) PetscCall(PCFactorGetLevels(pc, &levels));
  *tuned = (PetscBool)(levels > 0);
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(names) && !*tuned; i++) PetscCall(PetscOptionsHasName(((PetscObject)pc)->options, ((PetscObject)pc)->prefix, names[i], tuned));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the type may be one that PETSc gave, which it does once the PC has a matrix; and before 3.21 also when it reads the options */
static PetscErrorCode MayBeGiven(PC pc, PetscBool *given)
{
  PetscBool hasMatrix;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, given, PCILU, PCICC, PCBJACOBI, PCNONE, ""));
  PetscCall(PCGetOperatorsSet(pc, NULL, &hasMatrix));
  if (!hasMatrix && !(PETSC_VERSION_LT(3, 21, 0) && pc->setfromoptionscalled)) *given = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc gives a type only to a PC that has none. Any other change since the last call is the user's. */
PetscErrorCode PCIsChosen(PC pc, PetscBool *chosen)
{
  Record   *record;
  PetscBool given;

  PetscFunctionBegin;
  PetscCall(GetRecord(pc, &record));
  if (strncmp(record->seen, TypeOf(pc), NAME_SIZE - 1) != 0) {
    PetscCall(MayBeGiven(pc, &given));
    record->chosen = (PetscBool)(record->seen[0] || !given);
    PetscCall(PetscStrncpy(record->seen, TypeOf(pc), NAME_SIZE));
  }
  *chosen = record->chosen;
  if (!*chosen) PetscCall(IsTuned(pc, chosen));
  if (*chosen && strcmp(record->seen, PC_UNUSED_DEFAULT) == 0) PetscCall(Rename(pc, record, record->given));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a PC that is not chosen. With an empty name, PETSc finds a type at the next set-up. */
PetscErrorCode PCSetDefaultType(PC pc, PCType type)
{
  Record *record;

  PetscFunctionBegin;
  PetscCall(GetRecord(pc, &record));
  if (strcmp(record->seen, PC_UNUSED_DEFAULT) == 0) PetscCall(Rename(pc, record, record->given));
  if (strcmp(type, TypeOf(pc)) == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCSetType(pc, type[0] ? type : PCNONE));
  PetscCall(PCSetFailedReason(pc, PC_NOERROR));
  PetscCall(Rename(pc, record, type));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Undoes what we have done to a PC that is not chosen. With `forUs`, a PCNONE goes too: the application's matrix had no entries, but ours may have. */
PetscErrorCode PCRestoreDefault(PC pc, PetscBool forUs)
{
  Record   *record;
  PetscBool chosen;

  PetscFunctionBegin;
  PetscCall(PCIsChosen(pc, &chosen));
  PetscCall(GetRecord(pc, &record));
  if (!chosen) PetscCall(PCSetDefaultType(pc, forUs && strcmp(record->given, PCNONE) == 0 ? "" : record->given));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a PC that we are not using. Any PCSetType() from here on will show. */
PetscErrorCode PCWatchDefault(PC pc)
{
  Record   *record;
  PetscBool chosen;

  PetscFunctionBegin;
  PetscCall(PCIsChosen(pc, &chosen));
  PetscCall(GetRecord(pc, &record));
  if (chosen || strcmp(record->seen, PC_UNUSED_DEFAULT) == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscStrncpy(record->given, record->seen, NAME_SIZE));
  if (record->given[0]) PetscCall(Rename(pc, record, PC_UNUSED_DEFAULT));
  PetscFunctionReturn(PETSC_SUCCESS);
}
