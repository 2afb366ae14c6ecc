{{/* The `identity` section of the configuration. Nothing with no provider. */}}
{{- define "plimsoll.config.identity" -}}
{{- if (.Values.identity).provider }}
cert: /var/run/secrets/plimsoll/tls.crt
key: /var/run/secrets/plimsoll/tls.key
ca: /var/run/secrets/plimsoll/ca.crt
{{- end }}
{{- end }}

{{- define "plimsoll.identitySecret" -}}
{{- .Values.identity.secretName | default (printf "%s-identity" (include "plimsoll.fullname" .)) -}}
{{- end }}

{{/* The volume of the SVID and the trust bundle, as an item of a list. Only the sidecar mounts it. */}}
{{- define "plimsoll.identityVolume" -}}
{{- $identity := .Values.identity -}}
- name: plimsoll-identity
{{- if eq $identity.provider "csi-spiffe" }}
  {{- if $identity.trustBundle }}
    {{- fail "identity.trustBundle cannot go with csi-spiffe, whose driver writes the bundle" }}
  {{- end }}
  csi:
    driver: spiffe.csi.cert-manager.io
    readOnly: true
    volumeAttributes:
      spiffe.csi.cert-manager.io/fs-group: {{ (.Values.securityContext).runAsGroup | default 65532 | int | quote }}
{{- else }}
  projected:
    sources:
  {{- if eq $identity.provider "pod-certificate" }}
    {{- $signer := required "identity.provider pod-certificate needs identity.signerName" $identity.signerName }}
      - podCertificate:
          signerName: {{ quote $signer }}
          keyType: ECDSAP256
          certificateChainPath: tls.crt
          keyPath: tls.key
    {{- if not $identity.trustBundle }}
      - clusterTrustBundle: { signerName: {{ quote $signer }}, labelSelector: {}, path: ca.crt }
    {{- end }}
  {{- else }}
    {{- if eq .Values.mode "injector" }}
      {{- fail "with the injector, every pod would share one Secret; use csi-spiffe or pod-certificate as identity.provider" }}
    {{- end }}
      - secret:
          name: {{ include "plimsoll.identitySecret" . | quote }}
          items:
            - { key: tls.crt, path: tls.crt }
            - { key: tls.key, path: tls.key }
    {{- if not $identity.trustBundle }}
            - { key: ca.crt, path: ca.crt }
    {{- end }}
  {{- end }}
  {{- with $identity.trustBundle }}
      - configMap:
          name: {{ quote . }}
          items:
            - { key: ca.crt, path: ca.crt }
  {{- end }}
{{- end }}
{{- end }}

{{/*
Public: what the provider needs to issue the pods' identity. Takes a dict of `context`, this chart's,
and `serviceAccountName`, the pod's.
*/}}
{{- define "plimsoll.identity" -}}
{{- $account := required "plimsoll.identity needs a serviceAccountName" .serviceAccountName }}
{{- $chart := .context }}
{{- $identity := $chart.Values.identity | default dict }}
{{- $name := printf "%s-identity" (include "plimsoll.ownName" $chart) }}
{{- if eq (toString $identity.provider) "cert-manager" }}
{{- $_ := required "identity.provider cert-manager needs identity.issuerRef.name" ($identity.issuerRef).name }}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: {{ $name }}
  namespace: {{ $chart.Release.Namespace | quote }}
  labels:
    {{- include "plimsoll.labels" $chart | nindent 4 }}
spec:
  secretName: {{ include "plimsoll.identitySecret" $chart | quote }}
  uris: [{{ printf "spiffe://%s/ns/%s/sa/%s" $identity.trustDomain $chart.Release.Namespace $account | quote }}]
  usages: [digital signature, server auth, client auth]
  duration: {{ $identity.duration }}
  privateKey: { algorithm: ECDSA, rotationPolicy: Always }
  issuerRef:
    {{- toYaml $identity.issuerRef | nindent 4 }}
{{- else if and (eq (toString $identity.provider) "csi-spiffe") $chart.Values.rbac.create }}
{{- /* The driver asks for each certificate as the pod's own ServiceAccount. */}}
{{- $rule := dict "apiGroups" (list "cert-manager.io") "resources" (list "certificaterequests") "verbs" (list "create") }}
{{- $home := .namespace | default $chart.Release.Namespace }}
{{- include "plimsoll.grant" (dict "context" $chart "name" (.name | default $name) "namespace" $home "rules" (list $rule) "account" $account "home" $home) }}
{{- end }}
{{- end }}

{{/* Whether the app's own port would lead around `inbound.mtls`, and is to be closed for that. */}}
{{- define "plimsoll.closesAppPort" -}}
{{- if and .Values.inbound.mtls (eq (include "plimsoll.trafficPort" .) "7143") }}
  {{- if eq (include "plimsoll.targetPort" .) (include "plimsoll.appPort" .) }}
    {{- fail "service.targetPort is the app's own port, so its callers would pass around inbound.mtls" }}
  {{- end }}
  {{- if dig "closeAppPort" true (.Values.identity | default dict) }}true{{ end }}
{{- end }}
{{- end }}
