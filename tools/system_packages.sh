#!/bin/sh
# Install what the build needs and this Debian or Ubuntu machine lacks. Usually that is nothing.
# Usage: system_packages.sh PYTHON [NEED...]
# A NEED is a command that is also a package's name, or PACKAGE:FILE for any other package.
set -eu
python=$1
shift

missing=""
for need in g++ "$@"; do
    command -v "${need#*:}" >/dev/null || [ -f "/${need#*:}" ] || missing="$missing ${need%%:*}"
done
version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])' 2>/dev/null) || version=3
"$python" -c 'import ensurepip' 2>/dev/null || missing="$missing python$version-venv"
headers=$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))' 2>/dev/null) || true
[ -f "$headers/Python.h" ] || missing="$missing python$version-dev"

if [ -n "$missing" ]; then
    sudo=""
    [ "$(id -u)" = 0 ] || sudo=sudo
    if ! command -v apt-get >/dev/null || ! command -v "${sudo:-true}" >/dev/null; then
        echo "Please install these packages, or your system's equivalents:$missing" >&2
        exit 1
    fi
    echo "Installing with apt-get:$missing"
    $sudo apt-get update -qq
    # shellcheck disable=SC2086
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $missing
fi

"$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))' || {
    echo "Python 3.10 or newer is needed. Choose one with: make PYTHON=python3.12" >&2
    exit 1
}
