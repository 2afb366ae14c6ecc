#!/usr/bin/env bash
# Starts node.sh in namespaces and cgroups of its own, and waits until it can run pods.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
mkdir -p "$STATE/node/log"

# One new cgroup below our own in each hierarchy. The cluster sees it as the root.
while IFS=: read -r _ name path; do
  name=${name#name=}
  cgroup=/sys/fs/cgroup/${name:-unified}${path%/}/$(basename "$STATE")
  mkdir "$cgroup"
  echo "$cgroup" >>"$STATE/cgroups"
  [[ $name != cpuset ]] || for file in cpus mems; do
    cat "$cgroup/../cpuset.$file" >"$cgroup/cpuset.$file"
  done
done </proc/self/cgroup

(
  while read -r cgroup; do echo $BASHPID >"$cgroup/cgroup.procs"; done <"$STATE/cgroups"
  exec env -i PATH="$PATH" STATE="$STATE" setsid \
    unshare --net --mount --pid --uts --ipc --cgroup --fork --kill-child --mount-proc \
    "$(dirname "$0")/node.sh"
) </dev/null >"$STATE/node/log/init" 2>&1 &
parent=$!

# Gives up after three minutes, or when the node has ended.
await() {
  for _ in $(seq 180); do
    "$@" &>/dev/null && return
    [[ -e /proc/$parent ]] || break
    sleep 1
  done
  echo "The cluster did not start: $*" >&2
  tail -n 5 "$STATE"/node/log/* >&2
  exit 1
}

inside() {
  nsenter --target "$(cat "$STATE/pid")" --net kubectl --cache-dir "$STATE/cache" "$@"
}

await pgrep --parent "$parent"
pgrep --parent "$parent" >"$STATE/pid"
await test -e "$STATE/node/started"
await inside wait --for=condition=Ready node/node --timeout=1s
await inside get serviceaccount default
inside get nodes --output wide
