! Fisher's equation u_t = u_xx + u (1 - u) in Fortran: a travelling front, compared with its exact form.
!
!   mpif90 -ffree-line-length-none fisher.F90 $(pkg-config --cflags --libs tsimexp) -o fisher
!
! The stiff linear part L u goes in the IFunction, and the reaction N(u) in the RHSFunction.
#include <petsc/finclude/petscts.h>

module fisher_problem
  use petscts
  implicit none

  PetscInt, parameter :: cells = 1000
  PetscReal, parameter :: left = -40, right = 60, dx = (right - left)/cells
  PetscScalar, parameter :: one = 1
  Mat :: L
  Vec :: work

  ! The only call into tsimexp: it makes the types known by name. -dll_append does the same for an unchanged program.
  interface
    function TSIMEXPInitializePackage() result(ierr) bind(c, name='TSIMEXPInitializePackage')
      use, intrinsic :: iso_c_binding, only: c_int
      integer(c_int) :: ierr
    end function
  end interface

contains

  subroutine CreateLaplacian(ierr)
    PetscErrorCode :: ierr
    PetscInt :: first, last, i, j

    PetscCall(MatCreate(PETSC_COMM_WORLD, L, ierr))
    PetscCall(MatSetSizes(L, PETSC_DECIDE, PETSC_DECIDE, cells, cells, ierr))
    PetscCall(MatSetUp(L, ierr))
    PetscCall(MatGetOwnershipRange(L, first, last, ierr))
    do i = first, last - 1
      do j = i - 1, i + 1, 2
        if (j < 0 .or. j >= cells) cycle
        PetscCall(MatSetValue(L, i, j, one/dx**2, ADD_VALUES, ierr))
        PetscCall(MatSetValue(L, i, i, -one/dx**2, ADD_VALUES, ierr))
      end do
    end do
    PetscCall(MatAssemblyBegin(L, MAT_FINAL_ASSEMBLY, ierr))
    PetscCall(MatAssemblyEnd(L, MAT_FINAL_ASSEMBLY, ierr))
  end subroutine

  subroutine SetFront(t, u, ierr)
    PetscReal :: t, x
    Vec :: u
    PetscErrorCode :: ierr
    PetscInt :: first, last, i
    PetscReal, parameter :: six = 6

    PetscCall(VecGetOwnershipRange(u, first, last, ierr))
    do i = first, last - 1
      x = left + dx*(2*i + 1)/2
      PetscCall(VecSetValue(u, i, one/(1 + exp(x/sqrt(six) - 5*t/6))**2, INSERT_VALUES, ierr))
    end do
    PetscCall(VecAssemblyBegin(u, ierr))
    PetscCall(VecAssemblyEnd(u, ierr))
  end subroutine

  subroutine IFunction(ts, t, u, udot, f, ctx, ierr)
    TS :: ts
    PetscReal :: t
    Vec :: u, udot, f
    integer :: ctx
    PetscErrorCode :: ierr

    PetscCall(MatMult(L, u, f, ierr))
    PetscCall(VecAYPX(f, -one, udot, ierr))
  end subroutine

  subroutine IJacobian(ts, t, u, udot, shift, J, P, ctx, ierr)
    TS :: ts
    PetscReal :: t, shift
    Vec :: u, udot
    Mat :: J, P
    integer :: ctx
    PetscErrorCode :: ierr

    PetscCall(MatCopy(L, P, SAME_NONZERO_PATTERN, ierr))
    PetscCall(MatScale(P, -one, ierr))
    PetscCall(MatShift(P, shift*one, ierr))
  end subroutine

  subroutine Reaction(ts, t, u, f, ctx, ierr)
    TS :: ts
    PetscReal :: t
    Vec :: u, f
    integer :: ctx
    PetscErrorCode :: ierr

    PetscCall(VecPointwiseMult(f, u, u, ierr))
    PetscCall(VecAYPX(f, -one, u, ierr))
  end subroutine

  subroutine ReactionJacobian(ts, t, u, J, P, ctx, ierr)
    TS :: ts
    PetscReal :: t
    Vec :: u
    Mat :: J, P
    integer :: ctx
    PetscErrorCode :: ierr

    PetscCall(VecSet(work, one, ierr))
    PetscCall(VecAXPY(work, -2*one, u, ierr))
    PetscCall(MatZeroEntries(P, ierr))
    PetscCall(MatDiagonalSet(P, work, INSERT_VALUES, ierr))
  end subroutine
end module

program fisher
  use fisher_problem
  implicit none

  PetscReal, parameter :: start_time = 0, final_time = 5, first_step = 0.01, tolerance = 1e-6
  TS :: ts
  Mat :: implicit_jacobian, explicit_jacobian
  Vec :: u
  PetscReal :: time, error
  PetscInt :: steps
  PetscErrorCode :: ierr
  character(len=80) :: name, line

  PetscCallA(PetscInitialize(ierr))
  ierr = TSIMEXPInitializePackage()
  CHKERRA(ierr)
  PetscCallA(CreateLaplacian(ierr))
  PetscCallA(MatCreateVecs(L, u, work, ierr))
  PetscCallA(MatDuplicate(L, MAT_DO_NOT_COPY_VALUES, implicit_jacobian, ierr))
  PetscCallA(MatDuplicate(L, MAT_DO_NOT_COPY_VALUES, explicit_jacobian, ierr))
  PetscCallA(SetFront(start_time, u, ierr))

  PetscCallA(TSCreate(PETSC_COMM_WORLD, ts, ierr))
  PetscCallA(TSSetType(ts, 'himexp', ierr))
  PetscCallA(TSSetIFunction(ts, PETSC_NULL_VEC, IFunction, 0, ierr))
  PetscCallA(TSSetIJacobian(ts, implicit_jacobian, implicit_jacobian, IJacobian, 0, ierr))
  PetscCallA(TSSetRHSFunction(ts, PETSC_NULL_VEC, Reaction, 0, ierr))
  PetscCallA(TSSetRHSJacobian(ts, explicit_jacobian, explicit_jacobian, ReactionJacobian, 0, ierr))
  PetscCallA(TSSetTimeStep(ts, first_step, ierr))
  PetscCallA(TSSetMaxTime(ts, final_time, ierr))
  PetscCallA(TSSetTolerances(ts, tolerance, PETSC_NULL_VEC, tolerance, PETSC_NULL_VEC, ierr))
  PetscCallA(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP, ierr))
  PetscCallA(TSSetFromOptions(ts, ierr))
  PetscCallA(TSSolve(ts, u, ierr))

  PetscCallA(TSGetSolveTime(ts, time, ierr))
  PetscCallA(SetFront(time, work, ierr))
  PetscCallA(VecAXPY(work, -one, u, ierr))
  PetscCallA(VecNorm(work, NORM_INFINITY, error, ierr))
  PetscCallA(TSGetType(ts, name, ierr))
  PetscCallA(TSGetStepNumber(ts, steps, ierr))
  if (steps == 0) error stop 'No step was taken: -ts_max_time and -ts_max_steps must be positive'
  write (line, '("type: ", a, "\nsteps: ", i0, "\nerror: ", es9.3, "\n")') trim(name), steps, error
  PetscCallA(PetscPrintf(PETSC_COMM_WORLD, trim(line), ierr))

  PetscCallA(PetscOptionsLeft(PETSC_NULL_OPTIONS, ierr))
  PetscCallA(TSDestroy(ts, ierr))
  PetscCallA(MatDestroy(explicit_jacobian, ierr))
  PetscCallA(MatDestroy(implicit_jacobian, ierr))
  PetscCallA(MatDestroy(L, ierr))
  PetscCallA(VecDestroy(work, ierr))
  PetscCallA(VecDestroy(u, ierr))
  PetscCallA(PetscFinalize(ierr))
end program
