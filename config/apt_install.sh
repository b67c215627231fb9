#!/bin/sh
# Installs those of the Debian packages given that are missing, or says how to.
set -eu

if ! command -v apt-get >/dev/null; then
  echo "tsimexp: install your system's equivalents of these Debian packages, then try again: $*" >&2
  exit 1
fi

missing=
for package in "$@"; do
  dpkg-query -W -f '${Status}\n' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

as_root=
[ "$(id -u)" -eq 0 ] || as_root=sudo
echo "tsimexp: installing with apt:$missing"
# shellcheck disable=SC2086 # a list of words
if ! { $as_root apt-get update -qq && $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $missing; }; then
  echo "tsimexp: the installation failed; as root, run: apt-get install$missing" >&2
  exit 1
fi
