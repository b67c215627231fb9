#!/bin/sh
# Prints the folder for the Python module in the lib folder given: one that the Python with petsc4py searches, if there is one.
set -eu
config=$(dirname "$0")

if ! python=$("$config/find_python.sh" petsc4py 2>/dev/null || "$config/find_python.sh" 2>/dev/null); then
  echo "$1/python3/site-packages"
  exit
fi
"$python" - "$1" <<'END'
import os, site, sys
lib = os.path.normpath(sys.argv[1])
searched = [folder for folder in [*site.getsitepackages(), site.getusersitepackages()] if folder.startswith(lib)]
print(searched[0] if searched else "{}/python{}.{}/site-packages".format(lib, *sys.version_info))
END
