{{/* Public: the app's variables, as items of a list: each upstream's URL and address, and the proxy if asked for. */}}
{{- define "plimsoll.appEnv" -}}
{{- $values := dict }}
{{- $addresses := dict }}
{{- range $name, $port := include "plimsoll.upstreamPorts" . | fromYaml }}
  {{- $listener := (get $.Values.upstreams $name).listener | default dict }}
  {{- $variable := $listener.env | default (printf "%s_URL" (regexReplaceAll "\\W" $name "_" | upper)) }}
  {{- if or (hasKey $values $variable) (regexMatch "^\\d" $variable) }}
    {{- fail (printf "the URL of %s cannot be in %s; set upstreams.%s.listener.env" $name $variable $name) }}
  {{- end }}
  {{- $scheme := $listener.protocol | default "http" }}
  {{- if and $listener.tls (eq $scheme "http") }}
    {{- $scheme = "https" }}
  {{- end }}
  {{- $_ := set $values $variable (printf "%s://127.0.0.1:%v" $scheme $port) }}
  {{- /* The address is named after a variable that ends in _URL, which then has the first claim. */}}
  {{- $isPaired := hasSuffix "_URL" $variable }}
  {{- $stem := $isPaired | ternary (trimSuffix "_URL" $variable) (regexReplaceAll "\\W" $name "_" | upper) }}
  {{- if or $isPaired (not (or (hasKey $addresses (print $stem "_ADDR")) (regexMatch "^\\d" $stem))) }}
    {{- $_ := set $addresses (print $stem "_ADDR") (printf "127.0.0.1:%v" $port) }}
  {{- end }}
{{- end }}
{{- $values = merge $values $addresses }}
{{- if .Values.httpProxy.enabled }}
  {{- if not .Values.upstreams }}
    {{- fail "httpProxy.enabled needs an entry in upstreams" }}
  {{- end }}
  {{- $hosts := concat (list "localhost" "127.0.0.1" "::1") .Values.httpProxy.noProxy }}
  {{- /* A gRPC client would tunnel to a captured Service, and so reach only one pod. */}}
  {{- range include "plimsoll.captured" . | fromYaml }}
    {{- $hosts = concat $hosts .hostnames }}
  {{- end }}
  {{- $exempt := join "," $hosts }}
  {{- range $variable, $value := dict "http_proxy" "http://127.0.0.1:7140" "no_proxy" $exempt }}
    {{- $_ := set $values $variable $value }}
    {{- $_ := set $values (upper $variable) $value }}
  {{- end }}
{{- end }}
{{- range .Values.app.env }}
  {{- $_ := unset $values .name }}
{{- end }}
{{- $env := list }}
{{- range $name, $value := $values }}
  {{- $env = append $env (dict "name" $name "value" $value) }}
{{- end }}
{{- with $env }}{{ toYaml . }}{{ end }}
{{- end }}

{{/* Public: the app's `lifecycle`, which keeps it serving until its callers have heard that it stops. */}}
{{- define "plimsoll.appLifecycle" -}}
{{- $seconds := int .Values.drainSeconds }}
{{- if not (and $seconds .Values.app.port) -}}
{}
{{- else if semverCompare "<1.30.0-0" .Capabilities.KubeVersion.Version -}}
preStop:
  exec:
    command: [sleep, {{ quote $seconds }}]
{{- else -}}
preStop:
  sleep:
    seconds: {{ $seconds }}
{{- end }}
{{- end }}

{{/* The app's container in a workload, as an item of a list. */}}
{{- define "plimsoll.appContainer" -}}
{{- $app := .Values.app }}
{{- $fields := pick $app "command" "args" "envFrom" "resources" "securityContext" "startupProbe" "livenessProbe" }}
{{- $ports := $app.extraPorts }}
{{- with $app.port }}
  {{- $ports = prepend $ports (dict "name" "http" "containerPort" .) }}
{{- end }}
{{- $mounts := $app.volumeMounts }}
{{- if include "plimsoll.appNeedsTmp" . }}
  {{- $mounts = append $mounts (dict "name" "app-tmp" "mountPath" "/tmp") }}
{{- end }}
{{- $_ := set $fields "ports" $ports }}
{{- $_ := set $fields "volumeMounts" $mounts }}
{{- $_ := set $fields "env" (concat (include "plimsoll.appEnv" . | fromYamlArray) $app.env) }}
{{- $_ := set $fields "lifecycle" (dict) }}
{{- range $hooks := list (include "plimsoll.appLifecycle" . | fromYaml) $app.lifecycle }}
  {{- range $hook, $action := $hooks }}
    {{- $_ := set $fields.lifecycle $hook $action }}
  {{- end }}
{{- end -}}
- name: app
  {{- if $app.image.repository }}
  image: {{ include "plimsoll.imageReference" $app.image | quote }}
  imagePullPolicy: {{ $app.image.pullPolicy }}
  {{- else }}
  {{- include "plimsoll.image" . | nindent 2 }}
  {{- $_ := set $fields "args" ($app.args | default (list "agent" "--listen" (printf ":%d" (int $app.port)))) }}
  {{- end }}
  {{- include "plimsoll.fields" $fields | trim | nindent 2 }}
{{- end }}

{{/* With a read-only root, most programs need a /tmp. */}}
{{- define "plimsoll.appNeedsTmp" -}}
{{- $paths := list }}
{{- range .Values.app.volumeMounts }}
  {{- $paths = append $paths (clean .mountPath) }}
{{- end }}
{{- if and (eq .Values.mode "workload") (not (has "/tmp" $paths)) }}true{{ end }}
{{- end }}
