{{/*
Public: the NetworkPolicy, if `networkPolicy.enabled` or `inbound.mtls` calls for one. Takes a dict of
`context`, this chart's, and `podLabels`, which select the pods.
*/}}
{{- define "plimsoll.networkPolicy" -}}
{{- $podLabels := required "plimsoll.networkPolicy needs podLabels" .podLabels }}
{{- with .context }}
{{- $policy := .Values.networkPolicy }}
{{- if or (include "plimsoll.closesAppPort" .) $policy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "plimsoll.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- toYaml $podLabels | nindent 6 }}
  policyTypes: [Ingress{{ if $policy.egress }}, Egress{{ end }}]
  ingress:
    {{- with include "plimsoll.targetPort" . }}
    - ports:
        - port: {{ . }}
          {{- if include "plimsoll.takesUdp" $.context }}
          protocol: UDP
          {{- end }}
      {{- with $policy.from }}
      from:
        {{- toYaml . | nindent 8 }}
        - podSelector:
            matchLabels:
              {{- include "plimsoll.testLabels" $.context | nindent 14 }}
      {{- end }}
    {{- end }}
    - ports:
        - port: 7141
      {{- with $policy.metricsFrom }}
      from:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    {{- /* Unless it was asked for, it is there for the app's own port, and leaves the others that are declared. */}}
    {{- if not $policy.enabled }}
    {{- range concat .Values.app.extraPorts .Values.service.extraPorts }}
    {{- $port := .containerPort | default .targetPort | default .port }}
    {{- if not (has (toString $port) (list "http" (include "plimsoll.appPort" $.context))) }}
    - ports:
        - { port: {{ toJson $port }}, protocol: {{ .protocol | default "TCP" }} }
    {{- end }}
    {{- end }}
    {{- end }}
    {{- with $policy.extraIngress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  {{- with $policy.egress }}
  egress:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
{{- end }}
{{- end }}
