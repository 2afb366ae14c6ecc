{{/*
Takes a dict of `services`, each spelt as the sidecar takes it, and a default `namespace`. Gives their
names by namespace: `all`, and those that are `numbered`, whose port numbers the sidecar must read.
That is where a port is given by number, or a Host tells it from another: with `isProxy`, everywhere.
*/}}
{{- define "plimsoll.byNamespace" -}}
{{- $watched := dict }}
{{- $ports := dict }}
{{- range .services }}
  {{- $service := trimPrefix "http://" . | trimSuffix "/" }}
  {{- $form := `^L(\.L(\.svc(\.L)*\.?)?)?(:L)?$` | replace "L" "[a-z0-9]([a-z0-9-]*[a-z0-9])?" }}
  {{- if not (or (regexMatch $form $service) (contains "${" $service)) }}
    {{- fail (printf "%q is no Service; write it as name[.namespace][:port], or use dns" .) }}
  {{- end }}
  {{- $labels := splitList ":" $service | first | splitList "." }}
  {{- $namespace := rest $labels | first | default $.namespace }}
  {{- $services := get $watched $namespace | default (dict "all" list "numbered" list) }}
  {{- $key := printf "%s.%s" (first $labels) $namespace }}
  {{- $port := regexFind ":.*" $service }}
  {{- $hasSibling := ne (dig $key $port $ports) $port }}
  {{- $_ := set $ports $key $port }}
  {{- $_ := set $services "all" (append $services.all (first $labels) | uniq) }}
  {{- if or $.isProxy $hasSibling (regexMatch ":\\d+$" $service) }}
    {{- $_ := set $services "numbered" (append $services.numbered (first $labels) | uniq) }}
  {{- end }}
  {{- $_ := set $watched $namespace $services }}
{{- end }}
{{- toYaml $watched }}
{{- end }}

{{/* The Services that the upstreams follow, by namespace. */}}
{{- define "plimsoll.watched" -}}
{{- $services := list }}
{{- range include "plimsoll.config.upstreams" . | fromYaml }}
  {{- with .service }}
    {{- $services = append $services . }}
  {{- end }}
{{- end }}
{{- $isProxy := .Values.httpProxy.enabled }}
{{- range append (.Values.config.listeners | default list) .Values.listener }}
  {{- $isProxy = or $isProxy (eq (toString .unknownHosts) "direct") }}
{{- end }}
{{- include "plimsoll.byNamespace" (dict "services" $services "namespace" .Release.Namespace "isProxy" $isProxy) }}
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
{{- $watched := include "plimsoll.watched" $chart | fromYaml }}
{{- include "plimsoll.roles" (dict "context" $chart "name" (include "plimsoll.ownName" $chart) "account" $account "home" $chart.Release.Namespace "watched" $watched) }}
{{- end }}
{{- end }}

{{/* Takes a dict of `context`, the Roles' `name`, an `account` in the namespace `home`, and what is `watched`. */}}
{{- define "plimsoll.roles" -}}
{{- $chart := .context }}
{{- range $namespace, $services := .watched }}
{{- /* Accounts of one name in two namespaces may both watch a third. */}}
{{- $name := eq $namespace $.home | ternary $.name (printf "%s.%s" $.name $.home) }}
{{- $verbs := list "list" "watch" }}
{{- /* Slices have generated names, so their rule cannot name them. */}}
{{- $rules := list (dict "apiGroups" (list "discovery.k8s.io") "resources" (list "endpointslices") "verbs" $verbs) }}
{{- if eq (toString ($chart.Values.config.kubernetes).api) "endpoints" }}
  {{- $rules = list (dict "apiGroups" (list "") "resources" (list "endpoints") "resourceNames" $services.all "verbs" $verbs) }}
{{- end }}
{{- with $services.numbered }}
  {{- $rules = append $rules (dict "apiGroups" (list "") "resources" (list "services") "resourceNames" . "verbs" $verbs) }}
{{- end }}
{{- include "plimsoll.grant" (dict "context" $chart "name" $name "namespace" $namespace "rules" $rules "account" $.account "home" $.home) }}
{{- end }}
{{- end }}

{{/* A Role and its RoleBinding. Takes a dict of `context`, their `name`, `namespace` and `rules`, and an `account` in `home`. */}}
{{- define "plimsoll.grant" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ .name }}
  namespace: {{ quote .namespace }}
  labels:
    {{- include "plimsoll.labels" .context | nindent 4 }}
rules:
  {{- toYaml .rules | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ .name }}
  namespace: {{ quote .namespace }}
  labels:
    {{- include "plimsoll.labels" .context | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ .name }}
subjects:
  - kind: ServiceAccount
    name: {{ quote .account }}
    namespace: {{ quote .home }}
{{- end }}
