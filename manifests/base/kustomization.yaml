# A workload with the sidecar. An overlay renames `app`, and gives the images and the configuration.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - poddisruptionbudget.yaml
  - service.yaml
  - serviceaccount.yaml
configMapGenerator:
  - name: plimsoll
    files: [plimsoll.yaml]
