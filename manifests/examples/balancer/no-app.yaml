# Makes the sidecar the pod's only container.
- { op: remove, path: /spec/template/spec/containers }
- { op: move, from: /spec/template/spec/initContainers, path: /spec/template/spec/containers }
- { op: remove, path: /spec/template/spec/containers/0/restartPolicy }
- { op: remove, path: /spec/template/spec/containers/0/lifecycle }
- { op: replace, path: /spec/template/spec/containers/0/ports/1/containerPort, value: 7140 }
- { op: remove, path: /spec/template/spec/volumes/1 }
- { op: remove, path: /spec/template/metadata/annotations }
