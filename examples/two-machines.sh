#!/usr/bin/env bash
# Carries dotfiles from one scratch home to another, and shows that they match. It syncs through a
# bare git repository, or with --daemon through a real sgardd. Nothing in your own home is read or
# changed, unless FOLDER is there.
#
#     examples/two-machines.sh [--daemon] [FOLDER]    # by default /etc/skel
set -euo pipefail

through=git
if [ "${1:-}" = --daemon ]; then
    through=daemon
    shift
fi
dotfiles=$(cd "${1:-/etc/skel}" && pwd)
project=$(cd "$(dirname "$0")/.." && pwd)
cargo build --locked --manifest-path "$project/Cargo.toml"
programs=$(cd "${CARGO_TARGET_DIR:-$project/target}/debug" && pwd)

scratch=$(mktemp -d)
daemon=
trap '[ -z "$daemon" ] || { kill "$daemon"; wait "$daemon"; }; chmod -R u+w "$scratch"; rm -rf "$scratch"' EXIT
mkdir "$scratch/laptop" "$scratch/desktop"
cp -RPp "$dotfiles/." "$scratch/laptop"

if [ "$through" = git ]; then
    address=$scratch/dotfiles.git
    git init --quiet --bare "$address"
else
    ssh-keygen -q -t ed25519 -N '' -f "$scratch/key"
    env -i "$programs/sgardd" --listen 127.0.0.1:0 --repo "$scratch/daemon" \
        --authorized-keys "$scratch/key.pub" 2>"$scratch/log" &
    daemon=$!
    for _ in $(seq 200); do
        address=$(sed -n 's|.*"address":"\([^"]*\)".*|https://\1|p' "$scratch/log")
        [ -z "$address" ] || break
        sleep 0.05
    done
    [ -n "$address" ] || { cat "$scratch/log"; exit 1; }
fi

# Runs sg as the machine named first, with its own home and state.
on() {
    local machine=$1
    shift
    printf '\n%s$ sg %s\n' "$machine" "$*"
    (cd "$scratch/$machine" && env -i PATH="$PATH" HOME="$PWD" XDG_STATE_HOME="$scratch/$machine.state" \
        SGARD_REPO="$scratch/$machine.repo" SGARD_SSH_KEY="$scratch/key" "$programs/sg" "$@")
}

# The type, mode, name and content of every file and link that sgard tracks.
describe() {
    (cd "$scratch/$1" && find . \( -name .git -o -name .sgard \) -prune -o \( -type f -o -type l \) \
        -exec sh -c 'for f; do
            if [ -L "$f" ]; then echo "link $f $(readlink "$f")"
            else echo "$(ls -ld "$f" | cut -c1-10) $f $(cksum <"$f")"; fi
        done' sh {} + | sort)
}

on laptop init
on laptop add .
on laptop sync --remote "$address"
on desktop clone "$address"
on desktop status

describe laptop >"$scratch/sent"
describe desktop | diff "$scratch/sent" -
[ -s "$scratch/sent" ] || { echo "$dotfiles holds no file" >&2; exit 1; }
printf '\nThe two homes match: %d files and links, in bytes and modes.\n' "$(wc -l <"$scratch/sent")"
