# A balancer in front of `orders`, for callers that have no sidecar.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: default
resources: [../../base]
components: [../../components/discovery]
labels:
  - pairs: { app.kubernetes.io/instance: balancer }
    includeSelectors: true
configMapGenerator:
  - { name: plimsoll, behavior: replace, files: [plimsoll.yaml] }
patches:
  - target: { kind: Deployment }
    path: no-app.yaml
  - target: { kind: Service }
    patch: |
      - { op: replace, path: /spec/ports/0/targetPort, value: 7140 }
  - target: { name: app }
    patch: |
      - { op: replace, path: /metadata/name, value: balancer }
  - target: { name: plimsoll }
    patch: |
      - { op: replace, path: /metadata/name, value: balancer-plimsoll }
