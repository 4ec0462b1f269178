#!/usr/bin/env bash
# An agent with a `propose` token suggests a change to .bashrc. Its owner reads the diff and
# approves, and the change arrives on a machine that is watching. It all happens in scratch homes.
set -euo pipefail
cd "$(dirname "$0")/.."
cargo build --locked --quiet
PATH=$(cd "${CARGO_TARGET_DIR:-target}/debug" && pwd):$PATH
unset SSH_AUTH_SOCK SGARD_REPO SGARD_TOKEN XDG_STATE_HOME

scratch=$(mktemp -d)
started=()
trap 'kill "${started[@]}"; wait; rm -rf "$scratch"' EXIT
mkdir "$scratch"/{laptop,desktop,agent}
ssh-keygen -q -t ed25519 -N '' -f "$scratch/key"

wait_for() {
    for _ in $(seq 300); do
        grep -qs "$1" "$2" && return
        sleep 0.1
    done
    echo "$2 never had $1" >&2
    exit 1
}

sgardd --listen 127.0.0.1:0 --repo "$scratch/server" --authorized-keys "$scratch/key.pub" 2>"$scratch/log" &
started+=($!)
wait_for listening "$scratch/log"
SGARD_REMOTE=$(grep -o '127\.0\.0\.1:[0-9]*' "$scratch/log" | head -1)
export SGARD_REMOTE

owner() { echo "owner\$ sg $*" >&2; (cd "$scratch/laptop" && HOME=$PWD SGARD_SSH_KEY=$scratch/key sgard "$@"); }
agent() { echo "agent\$ sg $*" >&2; HOME=$scratch/agent SGARD_TOKEN=$token sgard "$@"; }

echo "alias l='ls -l'" >"$scratch/laptop/.bashrc"
owner add .bashrc
owner sync
token=$(owner token create assistant --scope propose --limit-to owner/dotfiles/.bashrc --expires 1d)

HOME=$scratch/desktop SGARD_SSH_KEY=$scratch/key sgard clone "$SGARD_REMOTE"
HOME=$scratch/desktop SGARD_SSH_KEY=$scratch/key sgard watch &
started+=($!)

content=$(agent doc raw dotfiles .bashrc)
printf '%s\nHISTSIZE=100000\n' "$content" | agent proposal create dotfiles .bashrc --title "Keep more history"
if agent review approve dotfiles 1; then exit 1; fi

owner proposal diff dotfiles 1
owner review approve dotfiles 1
wait_for HISTSIZE "$scratch/desktop/.bashrc"
echo "The desktop's .bashrc is now:"
cat "$scratch/desktop/.bashrc"
