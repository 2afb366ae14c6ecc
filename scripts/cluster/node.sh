#!/usr/bin/env bash
# A one-node Kubernetes, as PID 1 of the namespaces that up.sh makes. It has no route out, and
# changes nothing of the machine.
set -euo pipefail
(($$ == 1)) || { echo 'node.sh is for up.sh to run' >&2 && exit 2; }

export HOME=$STATE/node KUBECONFIG=$STATE/kubeconfig
NODE=192.0.2.1 PODS=198.51.100.0/24 SERVICES=203.0.113.0/24
cd "$HOME"
hostname node

make_mounts() {
  local name folder file setting
  mount -t sysfs sysfs /sys
  mount -t tmpfs tmpfs /sys/fs/cgroup
  while IFS=: read -r _ name _; do
    [[ -n $name ]] || continue
    folder=/sys/fs/cgroup/${name#name=}
    mkdir "$folder"
    mount -t cgroup -o "${name/#name=/none,name=}" cgroup "$folder"
    mkdir "$folder/k8s"
  done </proc/self/cgroup
  for file in cpus mems; do
    cat "/sys/fs/cgroup/cpuset/cpuset.$file" >"/sys/fs/cgroup/cpuset/k8s/cpuset.$file"
  done

  mkdir -p var/lib var/log tunables etc cni
  mount --bind var/lib /var/lib
  mount --bind var/log /var/log
  mount -t tmpfs tmpfs /run

  # Machine-wide tunables are read-only here, and the kubelet finds those that it wants in plain files.
  for folder in /proc/sys/{vm,kernel,fs} /sys/module; do mount --bind -o ro "$folder" "$folder"; done
  for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
    kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
    file=tunables/$(basename "${setting%=*}")
    echo "${setting#*=}" >"$file"
    mount --bind "$file" "/proc/sys/${setting%=*}"
  done
  # unshare has made them private first, so nothing propagates out.
  mount --make-rshared /
}

make_network() {
  ip link set lo up
  # A bridge with no ports, since not every kernel has the dummy driver.
  ip link add node0 type bridge
  ip addr add $NODE/32 dev node0
  ip link set node0 up
  ip route add $SERVICES dev node0
  # Both belong to the network namespace.
  echo 1 >/proc/sys/net/ipv4/ip_forward
  echo 1 >/proc/sys/net/bridge/bridge-nf-call-iptables
}

make_credentials() {
  cat >kubeadm.yaml <<END
apiVersion: kubeadm.k8s.io/v1beta4
kind: InitConfiguration
localAPIEndpoint: { advertiseAddress: $NODE }
nodeRegistration: { name: node, criSocket: "unix:///run/containerd/containerd.sock" }
---
apiVersion: kubeadm.k8s.io/v1beta4
kind: ClusterConfiguration
kubernetesVersion: $(kubeadm version --output short | grep -o '^v[0-9.]*')
certificatesDir: $HOME/pki
networking: { serviceSubnet: $SERVICES }
END
  kubeadm init phase certs all --config kubeadm.yaml
  kubeadm init phase kubeconfig all --config kubeadm.yaml --kubeconfig-dir "$HOME/etc"
  cp etc/super-admin.conf "$KUBECONFIG"
}

write_settings() {
  cat >cni/10.conflist <<END
{ "cniVersion": "0.4.0", "name": "pods", "plugins": [{
  "type": "bridge", "bridge": "cni0", "isGateway": true, "hairpinMode": true,
  "ipam": { "type": "host-local", "subnet": "$PODS", "routes": [{ "dst": "$SERVICES" }, { "dst": "$NODE/32" }] }
}] }
END
  cat >containerd.toml <<END
version = 2
disabled_plugins = ["io.containerd.internal.v1.opt", "io.containerd.snapshotter.v1.aufs"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "localhost/pause:1"
restrict_oom_score_adj = true # Root may lack CAP_SYS_RESOURCE.
disable_apparmor = true
cni = { bin_dir = "/usr/lib/cni", conf_dir = "$HOME/cni" }
END
  cat >kubelet.yaml <<END
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
authentication: { x509: { clientCAFile: $HOME/pki/ca.crt } }
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
cgroupDriver: cgroupfs
cgroupRoot: /k8s
failCgroupV1: false
failSwapOn: false
oomScoreAdj: 0
clusterDNS: [$NODE]
clusterDomain: cluster.local
resolvConf: ""
volumePluginDir: $HOME/volume-plugins
evictionHard: { memory.available: "0%", nodefs.available: "0%", nodefs.inodesFree: "0%", imagefs.available: "0%" }
imageGCHighThresholdPercent: 100
END
  cat >proxy.yaml <<END
apiVersion: kubeproxy.config.k8s.io/v1alpha1
kind: KubeProxyConfiguration
clientConnection: { kubeconfig: $KUBECONFIG }
mode: iptables
clusterCIDR: $PODS
oomScoreAdj: 0
conntrack: { maxPerCore: 0, tcpEstablishedTimeout: 0s, tcpCloseWaitTimeout: 0s }
END
  cat >Corefile <<END
.:53 {
  bind $NODE
  kubernetes cluster.local {
    kubeconfig $KUBECONFIG kubernetes-super-admin@kubernetes
  }
}
END
}

# Starts a program again whenever it ends. Its PID is in NAME.pid.
keep_running() {
  while true; do
    "$@" >>"log/$1" 2>&1 &
    echo $! >"$1.pid"
    wait $! || true
    sleep 1
  done &
}

# up.sh has the time limit.
await() {
  until "$@" &>/dev/null; do sleep 1; done
}

make_mounts
make_network
make_credentials
write_settings

keep_running containerd --config containerd.toml
keep_running etcd --data-dir etcd --unsafe-no-fsync
keep_running kube-apiserver --etcd-servers http://127.0.0.1:2379 \
  --advertise-address $NODE --service-cluster-ip-range $SERVICES \
  --authorization-mode Node,RBAC --client-ca-file pki/ca.crt \
  --tls-cert-file pki/apiserver.crt --tls-private-key-file pki/apiserver.key \
  --kubelet-client-certificate pki/apiserver-kubelet-client.crt \
  --kubelet-client-key pki/apiserver-kubelet-client.key --kubelet-preferred-address-types InternalIP \
  --service-account-issuer https://kubernetes.default.svc.cluster.local \
  --service-account-key-file pki/sa.pub --service-account-signing-key-file pki/sa.key \
  --feature-gates MutatingAdmissionPolicy=true --runtime-config admissionregistration.k8s.io/v1beta1=true

await ctr version
for archive in "$STATE"/images/*.tar; do ctr --namespace k8s.io images import "$archive"; done
await kubectl get --raw /readyz
kubectl create clusterrolebinding kubelet-api --clusterrole system:kubelet-api-admin \
  --user kube-apiserver-kubelet-client

keep_running kube-controller-manager --kubeconfig etc/controller-manager.conf --secure-port 0 \
  --leader-elect=false --use-service-account-credentials \
  --service-account-private-key-file pki/sa.key --root-ca-file pki/ca.crt
keep_running kube-scheduler --kubeconfig etc/scheduler.conf --secure-port 0 --leader-elect=false
keep_running kubelet --config kubelet.yaml --kubeconfig etc/kubelet.conf --node-ip $NODE
keep_running kube-proxy --config proxy.yaml
keep_running coredns -conf Corefile
touch started
wait
