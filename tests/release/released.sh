# shellcheck shell=bash
# Names the release that today's code must keep working with, and unpacks it under the target folder.
# The scripts beside this one source it from the project's root.
released=75471b4db9c80658e659e2f0b2c2ae5fc0bc887a

target=$(mkdir -p "${CARGO_TARGET_DIR:-target}" && cd "${CARGO_TARGET_DIR:-target}" && pwd)
kept=$target/released/$released

if [ ! -d "$kept/source" ]; then
    if ! git cat-file -e "$released^{commit}" 2>/dev/null; then
        echo "The released commit $released is not here, so nothing can be checked against it." >&2
        echo "Run this in a full git clone; a shallow one needs 'git fetch --unshallow'." >&2
        exit 1
    fi
    rm -rf "$kept/unpacking"
    mkdir -p "$kept/unpacking"
    git archive "$released" | tar --extract --touch --directory "$kept/unpacking"
    printf '#!/bin/sh\nexec "$@"\n' >"$kept/rustc-wrapper"
    chmod +x "$kept/rustc-wrapper"
    mv "$kept/unpacking" "$kept/source"
fi

# With profiles of its own, the release would share no compiled dependency with today's code. Both
# manifests have their profiles last.
manifest=$(git show "$released:Cargo.toml" | sed '/^\[profile/,$d' && sed -n '/^\[profile/,$p' Cargo.toml)
[ "$manifest" = "$(cat "$kept/source/Cargo.toml")" ] || printf '%s\n' "$manifest" >"$kept/source/Cargo.toml"

# Runs cargo on the release. It shares today's compiled dependencies, and puts its results in $kept.
# Its own crates have the names, versions and relative paths of today's, so cargo would take the one
# for the other. The wrapper does nothing, but its path goes into their file names and keeps them apart.
released_cargo() {
    (cd "$kept/source" && CARGO_BUILD_BUILD_DIR=$target CARGO_TARGET_DIR=$kept \
        RUSTC_WORKSPACE_WRAPPER=$kept/rustc-wrapper cargo "$@")
}
