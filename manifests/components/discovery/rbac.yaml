apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: plimsoll
rules:
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: plimsoll
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: plimsoll }
subjects:
  - { kind: ServiceAccount, name: app }
