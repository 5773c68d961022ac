#!/bin/sh
# Install the Debian packages named as arguments, where that needs no password.
# Otherwise say how to install them, and fail.

missing=""
for package in "$@"; do
    dpkg-query --show --showformat='${Status}\n' "$package" 2>/dev/null | grep -q "ok installed" ||
        missing="$missing $package"
done
[ -z "$missing" ] && exit 0

if ! command -v apt-get >/dev/null; then
    echo "Install your system's equivalent of these Debian packages:$missing" >&2
    exit 1
fi

[ "$(id -u)" -eq 0 ] && as_root="" || as_root="sudo -n"
if $as_root true 2>/dev/null; then
    echo "Installing$missing"
    $as_root apt-get update -qq
    $as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --no-install-recommends $missing >/dev/null && exit 0
fi

echo "To install the missing system packages, run: sudo apt-get install$missing" >&2
exit 1
