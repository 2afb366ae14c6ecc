# A workload that calls `orders`, at the URL in ORDERS_URL.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: default
resources: [../../base]
components: [../../components/discovery]
labels:
  - pairs: { app.kubernetes.io/instance: shop }
    includeSelectors: true
images:
  - { name: app, newName: registry.example/shop, newTag: 1.0.0 }
configMapGenerator:
  - { name: plimsoll, behavior: replace, files: [plimsoll.yaml] }
patches:
  - path: env.yaml
  - target: { name: app }
    patch: |
      - { op: replace, path: /metadata/name, value: shop }
  - target: { name: plimsoll }
    patch: |
      - { op: replace, path: /metadata/name, value: shop-plimsoll }
