#!/usr/bin/env bash
# Runs test/cluster/ on a real Kubernetes. Other arguments go to Jest. See CONTRIBUTING.md.
#   (no flag)                            in a contained cluster, which it makes and removes
#   --kind                               in a kind cluster, likewise
#   --kubeconfig FILE --registry NAME    in that cluster, with images pushed to that registry
set -euo pipefail
cd "$(dirname "$0")/../.."

# The releases that an upgrade is tested from.
RELEASES=(6f6fb82 3384089)
HERE=$PWD/scripts/cluster

fail() {
  echo "test:cluster: $*" >&2
  exit 2
}

target=contained kubeconfig='' jest=()
export REGISTRY=registry.example
while (($# > 0)); do
  case $1 in
    --kind) target=kind ;;
    --kubeconfig) target=named kubeconfig=$(realpath -e "${2:?needs a file}") && shift ;;
    --registry) REGISTRY=${2:?needs a name} && shift ;;
    *) jest+=("$1") ;;
  esac
  shift
done
[[ $target != named || $REGISTRY != registry.example ]] || fail '--kubeconfig needs --registry'

STATE=$(mktemp -d -t plimsoll-cluster.XXXXXX)
export STATE PATH=$PWD/.tools/conda/bin:$PATH KUBECONFIG=$STATE/kubeconfig
kind_name=plimsoll-test-$$

finish() {
  [[ $target != contained ]] || "$HERE/down.sh"
  [[ $target != kind ]] || kind delete cluster --name "$kind_name"
  rm -rf --one-file-system "$STATE"
}
trap finish EXIT
trap 'exit 130' INT TERM

# It gets a folder for each release, named by its commit.
export RELEASED_TREES=$STATE/released
mkdir "$RELEASED_TREES"
for commit in "${RELEASES[@]}"; do
  if git cat-file -e "$commit^{commit}" 2>/dev/null; then
    git archive --prefix "$commit/" "$commit" | tar -x -C "$RELEASED_TREES"
  else
    echo "This clone lacks commit $commit, so the upgrade from it is not tested." >&2
  fi
done

enter=()
unset NODE_IPTABLES
case $target in
  contained)
    ((EUID == 0)) || fail 'the contained cluster needs root; try --kind'
    [[ -d /sys/fs/cgroup/cpuset ]] || fail 'the contained cluster needs cgroup v1; try --kind'
    "$HERE/images-offline.sh"
    "$HERE/up.sh"
    enter=(nsenter --target "$(cat "$STATE/pid")" --net)
    export RESTART_API_SERVER="nsenter --target $(cat "$STATE/pid") --pid sh -c 'kill -KILL \$(cat $STATE/node/kube-apiserver.pid)'"
    export NODE_IPTABLES="${enter[*]} $(PATH=$PATH:/usr/sbin:/sbin command -v iptables)"
    ;;
  kind)
    mapfile -t images < <("$HERE/images-docker.sh" || echo failed)
    [[ ${images[-1]} != failed ]] || fail 'the images could not be built'
    kind create cluster --name "$kind_name" --config "$HERE/kind.yaml" --wait 2m
    kind load docker-image --name "$kind_name" "${images[@]}"
    export RESTART_API_SERVER="docker exec $kind_name-control-plane sh -c 'crictl stop \$(crictl ps --quiet --name kube-apiserver)'"
    export NODE_IPTABLES="docker exec $kind_name-control-plane iptables"
    ;;
  named)
    "$HERE/images-docker.sh" | xargs -n 1 docker push
    KUBECONFIG=$kubeconfig
    ;;
esac

# Under another name, so that the tests can never pick up a KUBECONFIG by accident.
TEST_KUBECONFIG=$KUBECONFIG "${enter[@]}" npx jest --runInBand "${jest[@]}" --selectProjects cluster
