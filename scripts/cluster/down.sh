#!/usr/bin/env bash
# Ends every process in the cluster's cgroups. Its mounts and its network go with them.
set -euo pipefail
[[ -e $STATE/cgroups ]] || exit 0

mapfile -t cgroups <"$STATE/cgroups"
for _ in $(seq 120); do
  pids=$(find "${cgroups[0]}" -name cgroup.procs -exec cat {} +)
  [[ -n $pids ]] || break
  xargs kill -KILL <<<"$pids" 2>/dev/null || true
  sleep 0.5
done
sleep 1
find "${cgroups[@]}" -depth -type d -exec rmdir {} +
rm "$STATE/cgroups"
