#!/usr/bin/env bash
# Builds the image and runs the chart end to end, in a kind cluster that it makes and deletes.
# Needs docker, kind, kubectl and helm.
set -euo pipefail
cd "$(dirname "$0")/.."

CLUSTER=plimsoll-test-$$
IMAGE=plimsoll:kind
# More than the rolling updates should take.
LOAD_SECONDS=120

work=$(mktemp -d)
export KUBECONFIG=$work/kubeconfig

finish() {
  local code=$?
  ((code == 0)) || kubectl get pods,events || true
  kind delete cluster --name "$CLUSTER"
  rm -rf "$work"
  exit "$code"
}
trap finish EXIT

# The image has Node, so it serves as the app too.
APP="const server = require('http').createServer((_, answer) => answer.end(process.env.HOSTNAME));
server.listen(8080);
process.on('SIGTERM', () => server.close());"

# Posts to a URL, by default its upstream's, for so many seconds. Any failure ends it.
LOAD="const [seconds, url = process.env.ORDERS_URL] = process.argv.slice(1);
const pods = new Set();
for (const end = Date.now() + seconds * 1000; Date.now() < end; ) {
  const answer = await fetch(url, { method: 'POST', body: 'order' });
  if (!answer.ok) throw new Error('got ' + answer.status);
  pods.add(await answer.text());
  await new Promise((resolve) => setTimeout(resolve, 10));
}
console.log(url, 'was answered by', pods.size, 'pods');"

install() {
  local name=$1
  shift
  helm install "$name" charts/plimsoll --values "charts/plimsoll/examples/$name.yaml" \
    --set "image.tag=${IMAGE#*:}" --wait "$@"
  helm test "$name" --logs
}

install_workload() {
  install "$1" --set "app.image.repository=${IMAGE%:*},app.image.tag=${IMAGE#*:}" \
    --set 'app.command={node,--eval}' --set-file "app.args[0]=$work/app.js"
}

load() {
  kubectl exec deployment/shop --container app -- \
    node --input-type=module --eval "$LOAD" "$LOAD_SECONDS" "$@"
}

docker build --tag "$IMAGE" .
kind create cluster --name "$CLUSTER" --wait 2m
kind load docker-image "$IMAGE" --name "$CLUSTER"
kubectl label namespace default pod-security.kubernetes.io/enforce=restricted

echo "$APP" >"$work/app.js"
install_workload orders
install_workload shop
install balancer

load &
through_sidecar=$!
load http://balancer &
through_balancer=$!

started=$SECONDS
for name in orders balancer; do
  kubectl rollout restart "deployment/$name"
  kubectl rollout status "deployment/$name" --timeout "${LOAD_SECONDS}s"
done
if ((SECONDS - started > LOAD_SECONDS - 15)); then
  echo "The old pods may have outlasted the load; raise LOAD_SECONDS." >&2
  exit 1
fi

wait "$through_sidecar"
wait "$through_balancer"
echo "No request was lost."
