#!/bin/sh
# Prints the first Python that can import the modules given; the one on PATH often lacks the system's packages.
for python in ${PYTHON:-python3 /usr/bin/python3}; do
  if "$python" -c 'import importlib.util as u, sys; sys.exit(not all(map(u.find_spec, sys.argv[1:])))' "$@" 2>/dev/null; then
    command -v "$python"
    exit
  fi
done
echo "tsimexp: no Python with the modules $* was found: install them, or set PYTHON" >&2
exit 1
