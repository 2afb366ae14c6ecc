{{/* The Services that the upstreams follow, by namespace: `all`, and those whose port is `numbered`. */}}
{{- define "plimsoll.watched" -}}
{{- $watched := dict }}
{{- range include "plimsoll.config.upstreams" . | fromYaml }}
  {{- with .service }}
    {{- $labels := splitList ":" . | first | splitList "." }}
    {{- $namespace := rest $labels | first | default $.Release.Namespace }}
    {{- $services := get $watched $namespace | default (dict "all" list "numbered" list) }}
    {{- $_ := set $services "all" (append $services.all (first $labels) | uniq) }}
    {{- if regexMatch ":\\d+$" . }}
      {{- $_ := set $services "numbered" (append $services.numbered (first $labels) | uniq) }}
    {{- end }}
    {{- $_ := set $watched $namespace $services }}
  {{- end }}
{{- end }}
{{- toYaml $watched }}
{{- end }}

{{/*
Public: a Role and a RoleBinding in each watched namespace. Takes a dict of `context`, this chart's,
and `serviceAccountName`, the pod's.
*/}}
{{- define "plimsoll.rbac" -}}
{{- $account := required "plimsoll.rbac needs a serviceAccountName" .serviceAccountName }}
{{- $chart := .context }}
{{- if $chart.Values.rbac.create }}
{{- range $name, $upstream := $chart.Values.upstreams }}
  {{- if contains "${" ($upstream.service | default "") }}
    {{- fail (printf "upstreams.%s.service holds a variable, so its Role cannot be derived; spell it out, or set rbac.create: false" $name) }}
  {{- end }}
{{- end }}
{{- range $namespace, $services := include "plimsoll.watched" $chart | fromYaml }}
{{- $name := include "plimsoll.ownName" $chart }}
{{- /* Releases of one name in two namespaces may both watch a third. */}}
{{- if ne $namespace $chart.Release.Namespace }}
  {{- $name = printf "%s.%s" $name $chart.Release.Namespace }}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}
  namespace: {{ quote $namespace }}
  labels:
    {{- include "plimsoll.labels" $chart | nindent 4 }}
rules:
  {{- if eq (toString ($chart.Values.config.kubernetes).api) "endpoints" }}
  - apiGroups: [""]
    resources: [endpoints]
    resourceNames: {{ toJson $services.all }}
    verbs: [list, watch]
  {{- else }}
  {{- /* Slices have generated names, so the rule cannot name them. */}}
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [list, watch]
  {{- end }}
  {{- with $services.numbered }}
  - apiGroups: [""]
    resources: [services]
    resourceNames: {{ toJson . }}
    verbs: [list, watch]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ $name }}
  namespace: {{ quote $namespace }}
  labels:
    {{- include "plimsoll.labels" $chart | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ $name }}
subjects:
  - kind: ServiceAccount
    name: {{ quote $account }}
    namespace: {{ quote $chart.Release.Namespace }}
{{- end }}
{{- end }}
{{- end }}
