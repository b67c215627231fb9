#!/bin/sh
# Prints make variables for the PETSc and SLEPc that PETSC_DIR, PETSC_ARCH and SLEPC_DIR name, or else that pkg-config knows.
# Exits with 2 when software is missing from the system, and with 1 when the user's settings are at fault.
set -eu

fail() {
  status=$1
  shift
  printf 'tsimexp: %s\n' "$@" >&2
  exit "$status"
}

# find_pc NAME ROOT...: the pkg-config file of an in-place or a prefix install
find_pc() {
  name=$1
  shift
  for root in "$@"; do
    for file in "$root/${PETSC_ARCH:-}/lib/pkgconfig/$name.pc" "$root/lib/pkgconfig/$name.pc" "$root"/installed-*/lib/pkgconfig/"$name.pc"; do
      if [ -f "$file" ]; then
        echo "$file"
        return
      fi
    done
  done
  return 1
}

system_pc() {
  pkg-config --exists "$1" && echo "$(pkg-config --variable=pcfiledir "$1")/$1.pc"
}

# The flags of SLEPc alone: its Requires line could bring in the system's PETSc in place of ours
slepc_flags() {
  mkdir -p "$scratch/pc"
  grep -v '^Requires' "$slepc_pc" >"$scratch/pc/slepc.pc"
  pkg-config "$1" "$scratch/pc/slepc.pc"
}

petsc_variable() {
  sed -n "s/^$1 *= *//p" "$petsc_prefix/lib/petsc/conf/petscvariables" | tail -n 1
}

with_rpaths() {
  for flag in "$@"; do
    case $flag in -L*) printf '%s ' "-Wl,-rpath,${flag#-L}" ;; esac
    printf '%s ' "$flag"
  done
}

command -v pkg-config >/dev/null || fail 2 "pkg-config is not installed"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

if [ -n "${PETSC_DIR:-}" ]; then
  petsc_pc=$(find_pc petsc "$PETSC_DIR") ||
    fail 1 "there is no built PETSc in PETSC_DIR=$PETSC_DIR with PETSC_ARCH=${PETSC_ARCH:-} (no lib/pkgconfig/petsc.pc)" \
      "set PETSC_ARCH too for an in-place build, or unset PETSC_DIR to use the system's PETSc"
else
  petsc_pc=$(system_pc petsc) || fail 2 "PETSc was not found: set PETSC_DIR, or run 'make dependencies' to install it"
fi
petsc_prefix=$(pkg-config --variable=prefix "$petsc_pc")
petsc_version=$(pkg-config --modversion "$petsc_pc")
pkg-config --atleast-version=3.18 "$petsc_pc" || fail 1 "PETSc $petsc_version in $petsc_prefix is too old: 3.18 or later is needed"
[ -f "$petsc_prefix/lib/petsc/conf/petscvariables" ] || fail 1 "the PETSc in $petsc_prefix lacks lib/petsc/conf/petscvariables: install it again"

if [ -n "${SLEPC_DIR:-}" ]; then
  slepc_pc=$(find_pc slepc "$SLEPC_DIR") ||
    fail 1 "there is no built SLEPc in SLEPC_DIR=$SLEPC_DIR with PETSC_ARCH=${PETSC_ARCH:-} (no lib/pkgconfig/slepc.pc)"
elif [ -n "${PETSC_DIR:-}" ]; then
  slepc_pc=$(find_pc slepc "$petsc_prefix" || system_pc slepc) ||
    fail 1 "SLEPc was not found: set SLEPC_DIR, or configure PETSc with --download-slepc"
else
  slepc_pc=$(system_pc slepc) || fail 2 "SLEPc was not found: set SLEPC_DIR, or run 'make dependencies' to install it"
fi
slepc_prefix=$(sed -n 's/^prefix=//p' "$slepc_pc")

# A SLEPc that was built for another PETSc links without complaint and then crashes
slepc_setting() {
  sed -n "s/^#define SLEPC_$1 \"\(.*\)\"/\1/p" "$slepc_prefix/include/slepcconf.h"
}
built_for=$(slepc_setting PETSC_DIR)
[ -f "$built_for/include/petscconf.h" ] || built_for=$built_for/$(slepc_setting PETSC_ARCH)
if [ -f "$built_for/include/petscconf.h" ] && ! cmp -s "$built_for/include/petscconf.h" "$petsc_prefix/include/petscconf.h"; then
  fail 1 "the SLEPc in $slepc_prefix was built for the PETSc in $built_for, not for the one in $petsc_prefix" \
    "set PETSC_DIR and SLEPC_DIR to a pair that belongs together"
fi

compiler=$(petsc_variable CC)
command -v "${compiler%% *}" >/dev/null || fail 2 "PETSc's compiler $compiler is not installed"

# What the MPI wrapper adds, for tools that do not go through it
mpi_flags() {
  # shellcheck disable=SC2046 # a list of words
  printf '%s\n' $($compiler -show 2>/dev/null) | grep -E "^-($1)" | tr '\n' ' '
}

# by_setting NAME YES NO
by_setting() {
  if grep -q "^#define PETSC_$1 " "$petsc_prefix/include/petscconf.h"; then echo "$2"; else echo "$3"; fi
}

mpiexec=$(petsc_variable MPIEXEC)
if $mpiexec --version 2>/dev/null | grep -Eq 'OpenRTE|Open MPI'; then
  mpiexec="${mpiexec%% --oversubscribe} --oversubscribe --bind-to none"
fi

# shellcheck disable=SC2046 # the flags are split into words on purpose
cat <<END
PETSC_VERSION  := $petsc_version
PETSC_PREFIX   := $petsc_prefix
PETSC_CHECKSUM := $(cksum <"$petsc_prefix/include/petscconf.h")
PETSC_SCALARS  := $(by_setting USE_COMPLEX complex real)
PETSC_REALS    := $(by_setting USE_REAL_SINGLE 32 "$(by_setting USE_REAL___FLOAT128 128 64)")
PETSC_INDICES  := $(by_setting USE_64BIT_INDICES 64 32)
PETSC_CC       := $compiler
PETSC_CXX      := $(petsc_variable CXX)
PETSC_FC       := $(petsc_variable FC)
PETSC_MPIEXEC  := $mpiexec
PETSC_CFLAGS   := $(pkg-config --cflags-only-I "$petsc_pc") $(petsc_variable MPI_INCLUDE)
PETSC_LIBS     := $(with_rpaths $(pkg-config --libs "$petsc_pc")) $(petsc_variable MPI_LIB)
MPI_CFLAGS     := $(mpi_flags I)
MPI_LIBS       := $(mpi_flags 'L|l')
SLEPC_PREFIX   := $slepc_prefix
SLEPC_CFLAGS   := $(slepc_flags --cflags-only-I)
SLEPC_LIBS     := $(with_rpaths $(slepc_flags --libs))
LAPACK_LIBS    := $(petsc_variable BLASLAPACK_LIB)
HDF5_CFLAGS    := $(petsc_variable HDF5_INCLUDE)
HDF5_LIBS      := $(petsc_variable HDF5_LIB)
END
