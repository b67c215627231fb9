#!/bin/sh
# Installs whatever `make demo` and `make check` need and cannot find. A PETSc that the user named is never replaced.
# With the argument `benchmark` it adds SUNDIALS, unless the preprocessor command in PREPROCESS finds one.
set -eu
config=$(dirname "$0")
packages=

status=0
problem=$("$config/find_petsc.sh" 2>&1 >/dev/null) || status=$?
case $status in
0) ;;
2)
  echo "${problem%%: set *}" >&2
  packages="gcc pkg-config"
  if [ -z "${PETSC_DIR:-}" ]; then
    packages="$packages g++ gfortran petsc-dev slepc-dev libhdf5-openmpi-dev libopenblas-dev openmpi-bin"
    # PETSc's own tutorials, which some tests run; the package's name holds the version
    if grep -qs bookworm /etc/os-release; then packages="$packages libpetsc3.18-dev-examples"; fi
  fi
  ;;
*)
  echo "$problem" >&2
  exit 1
  ;;
esac

if ! "$config/find_python.sh" numpy h5py matplotlib >/dev/null; then
  packages="$packages python3 python3-numpy python3-h5py python3-matplotlib"
fi
if [ "${1:-}" = benchmark ] && ! echo '#include <cvode/cvode.h>' | ${PREPROCESS:-cc -E} - >/dev/null 2>&1; then
  packages="$packages libsundials-dev"
fi
[ -n "$packages" ] || exit 0

# shellcheck disable=SC2086 # a list of words
"$config/apt_install.sh" $packages
"$config/find_petsc.sh" >/dev/null
"$config/find_python.sh" numpy h5py matplotlib >/dev/null
