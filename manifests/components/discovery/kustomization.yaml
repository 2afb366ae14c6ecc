# For an overlay whose upstreams follow Services in its own namespace.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - rbac.yaml
patches:
  - target: { kind: Deployment }
    patch: |
      - { op: replace, path: /spec/template/spec/automountServiceAccountToken, value: true }
