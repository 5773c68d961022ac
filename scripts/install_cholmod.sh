#!/bin/sh
# Add the CHOLMOD back end to the environment of the Python given as the argument.
# It is optional: where it cannot be built, say what to do and succeed all the same.

python=$1
log=$(dirname "$(dirname "$python")")/cholmod-build.log

has_cholmod() {
    "$python" -c "import sksparse.cholmod" 2>/dev/null
}

has_headers() {
    for folder in "$SUITESPARSE_INCLUDE_DIR" /usr/include/suitesparse; do
        [ -f "$folder/cholmod.h" ] && return 0
    done
    return 1
}

has_python_headers() {
    [ -f "$("$python" -c "import sysconfig; print(sysconfig.get_path('include'))")/Python.h" ]
}

go_on_without() {
    echo "Going on without CHOLMOD, on the native back end: $1" >&2
    echo "See docs/install.md. The next run of make tries again." >&2
    exit 0
}

has_cholmod && exit 0

packages="g++ libsuitesparse-dev libopenblas0-pthread"
has_python_headers || packages="$packages python3-dev"
sh "$(dirname "$0")/install_debian_packages.sh" $packages
has_headers || go_on_without "the SuiteSparse headers are missing."

echo "Building scikit-sparse"
"$python" -m pip install --editable ".[cholmod]" >"$log" 2>&1
has_cholmod || go_on_without "scikit-sparse did not build. Its output is in $log."
