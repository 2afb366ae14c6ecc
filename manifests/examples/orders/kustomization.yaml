# A workload that others call. Plimsoll stands in front of it, and reports its load.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: default
resources: [../../base]
labels:
  - pairs: { app.kubernetes.io/instance: orders }
    includeSelectors: true
images:
  - { name: app, newName: registry.example/orders, newTag: 1.0.0 }
replicas:
  - { name: app, count: 3 }
configMapGenerator:
  - { name: plimsoll, behavior: replace, files: [plimsoll.yaml] }
patches:
  - target: { name: app }
    patch: |
      - { op: replace, path: /metadata/name, value: orders }
  - target: { name: plimsoll }
    patch: |
      - { op: replace, path: /metadata/name, value: orders-plimsoll }
