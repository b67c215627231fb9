#!/bin/sh
# Prints the folder under the prefix given for the Python module: one that the Python with petsc4py searches, if there is one.
set -eu
prefix=${1%/}
config=$(dirname "$0")

if ! python=$("$config/find_python.sh" petsc4py 2>/dev/null || "$config/find_python.sh" 2>/dev/null); then
  echo "$prefix/lib/python3/site-packages"
  exit
fi
"$python" - "$prefix" <<'END'
import site, sys
lib = sys.argv[1] + "/lib"
searched = [folder for folder in [*site.getsitepackages(), site.getusersitepackages()] if folder.startswith(lib)]
print(searched[0] if searched else "{}/python{}.{}/site-packages".format(lib, *sys.version_info))
END
