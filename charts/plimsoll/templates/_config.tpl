{{/* Public: the ConfigMap that holds plimsoll.yaml, for pods that do not carry it themselves. */}}
{{- define "plimsoll.configMap" -}}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "plimsoll.ownName" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "plimsoll.labels" . | nindent 4 }}
data:
  plimsoll.yaml: |
    {{- include "plimsoll.config.ofOldPods" . | default (include "plimsoll.config" .) | nindent 4 }}
{{- end }}

{{/* Whether the pods' template holds the configuration. All their annotations may take 256 KiB. */}}
{{- define "plimsoll.carriesConfig" -}}
{{- if and .Values.rollOnConfigChange (lt (include "plimsoll.config" . | len) 200000) }}true{{ end }}
{{- end }}

{{/*
Public: the configuration, so that each pod keeps the one that it was made with. It leaves word for
`plimsoll.volume`, since a parent chart need not include this.
*/}}
{{- define "plimsoll.podAnnotations" -}}
{{- $config := include "plimsoll.config" . }}
{{- if .Values.rollOnConfigChange -}}
checksum/plimsoll-config: {{ sha256sum $config | quote }}
{{- end }}
{{- if include "plimsoll.carriesConfig" . }}
{{- $_ := set . "isAnnotated" true }}
plimsoll/config: |
  {{- $config | nindent 2 }}
{{- end }}
{{- end }}

{{/* What the ConfigMap holds now, while pods that mount it may be waiting for their successors. */}}
{{- define "plimsoll.config.ofOldPods" -}}
{{- if and (include "plimsoll.hasPods" .) (include "plimsoll.carriesConfig" .) }}
{{- with lookup "apps/v1" "Deployment" .Release.Namespace (include "plimsoll.fullname" .) }}
  {{- $isRolling := ne (int .status.replicas) (int .status.updatedReplicas) }}
  {{- if or $isRolling (not (dig "annotations" "plimsoll/config" "" .spec.template.metadata)) }}
    {{- lookup "v1" "ConfigMap" $.Release.Namespace (include "plimsoll.ownName" $) | dig "data" "plimsoll.yaml" "" | trimSuffix "\n" }}
  {{- end }}
{{- end }}
{{- end }}
{{- end }}

{{/* plimsoll.yaml: the sections that the chart makes, and then the user's `config`. */}}
{{- define "plimsoll.config" -}}
{{- $config := deepCopy .Values.config }}
{{- $sections := dict
  "upstreams" (include "plimsoll.config.upstreams" . | fromYaml)
  "identity" (include "plimsoll.config.identity" . | fromYaml)
  "listeners" (concat (include "plimsoll.config.listeners" . | fromYamlArray) ($config.listeners | default list))
  "inbound" (concat (include "plimsoll.config.inbound" . | fromYamlArray) ($config.inbound | default list))
  "readiness" (include "plimsoll.config.readiness" . | fromYaml)
  "report" (include "plimsoll.config.report" . | fromYaml)
  "shutdown" (merge ($config.shutdown | default dict) (include "plimsoll.config.shutdown" . | fromYaml))
}}
{{- range $name, $section := $sections }}
  {{- if $section }}
    {{- $_ := set $config $name $section }}
  {{- end }}
{{- end }}
{{- $isMutual := or .Values.inbound.mtls .Values.listener.mtls }}
{{- range .Values.upstreams }}
  {{- $isMutual = or $isMutual .mtls }}
{{- end }}
{{- if and $isMutual (not $config.identity) }}
  {{- fail "mtls needs identity.provider, or files of your own in config.identity" }}
{{- end }}
{{- toYaml $config }}
{{- end }}

{{- define "plimsoll.config.upstreams" -}}
{{- $upstreams := dict }}
{{- range $name, $values := .Values.upstreams }}
  {{- $upstream := omit $values "listener" "capture" }}
  {{- with $upstream.service }}
    {{- $_ := set $upstream "service" (tpl . $) }}
  {{- end }}
  {{- /* The default would cut a long poll that the Service carries. */}}
  {{- if and $values.capture (not ($values.timeouts).headers) }}
    {{- $_ := set $upstream "timeouts" (merge (dict "headers" "1h") ($values.timeouts | default dict)) }}
  {{- end }}
  {{- $_ := set $upstreams $name $upstream }}
{{- end }}
{{- toYaml $upstreams }}
{{- end }}

{{- define "plimsoll.config.listeners" -}}
{{- $listeners := list }}
{{- $main := deepCopy .Values.listener }}
{{- $captured := include "plimsoll.captured" . | fromYaml }}
{{- if eq .Values.mode "balancer" }}
  {{- if not (or $main.upstream $main.routes) }}
    {{- if ne (len .Values.upstreams) 1 }}
      {{- fail "a balancer needs one entry in upstreams, or several and listener.routes to choose among them" }}
    {{- end }}
    {{- $_ := set $main "upstream" (keys .Values.upstreams | first) }}
  {{- end }}
  {{- range $name, $upstream := .Values.upstreams }}
    {{- if $upstream.listener }}
      {{- fail (printf "upstreams.%s.listener is for a sidecar; a balancer has only the top-level listener" $name) }}
    {{- end }}
  {{- end }}
  {{- $listeners = list (set $main "listen" ":7140") }}
{{- else if .Values.upstreams }}
  {{- $isProxy := and .Values.httpProxy.enabled (eq ($main.protocol | default "http") "http") }}
  {{- if and $isProxy (not $main.unknownHosts) (not (include "plimsoll.takesEveryHost" .)) }}
    {{- $_ := set $main "unknownHosts" "direct" }}
  {{- end }}
  {{- $listeners = list (set $main "listen" "127.0.0.1:7140") }}
  {{- $services := include "plimsoll.services" . | fromYaml }}
  {{- $byHost := list }}
  {{- range $name, $port := include "plimsoll.upstreamPorts" . | fromYaml }}
    {{- $own := omit ((get $.Values.upstreams $name).listener | default dict) "env" "port" }}
    {{- $_ := merge $own (dict "upstream" $name) }}
    {{- if and (eq ($own.protocol | default "http") "http") (eq ($main.protocol | default "http") "http") }}
      {{- if $isProxy }}
        {{- $byHost = concat $byHost (include "plimsoll.splitByHost" $own | fromYamlArray) }}
      {{- end }}
      {{- with include "plimsoll.routesFor" (dict "routes" $.Values.listener.routes "upstream" $name "services" $services) | fromYamlArray }}
        {{- $_ := set $own "routes" (concat ($own.routes | default list) .) }}
      {{- end }}
    {{- end }}
    {{- $listeners = append $listeners (merge (dict "listen" (printf "127.0.0.1:%v" $port)) $own) }}
    {{- range $captured }}
      {{- if hasKey .ports $name }}
        {{- $listeners = append $listeners (merge (dict "listen" (printf "%s:%d" .ip (get .ports $name | int))) $own) }}
      {{- end }}
    {{- end }}
  {{- end }}
  {{- with $byHost }}
    {{- $_ := set $main "routes" (concat ($main.routes | default list) .) }}
  {{- end }}
{{- end }}
{{- toYaml $listeners }}
{{- end }}

{{- define "plimsoll.config.inbound" -}}
{{- $port := include "plimsoll.appPort" . }}
{{- if and $port .Values.inbound.enabled }}
  {{- $addresses := dict "listen" ":7143" "app" (print "127.0.0.1:" $port) }}
  {{- merge (omit .Values.inbound "enabled") $addresses | list | toYaml }}
{{- end }}
{{- end }}

{{- define "plimsoll.config.readiness" -}}
{{- $readiness := deepCopy .Values.readiness }}
{{- with include "plimsoll.appPort" . }}
  {{- $_ := set $readiness "target" ($readiness.target | default (print "http://127.0.0.1:" .)) }}
  {{- /* With no check at all, the pod would be ready before its app listens. */}}
  {{- if not (hasKey $readiness "checks") }}
    {{- $_ := set $readiness "checks" (list (dict "name" "app" "type" "tcp")) }}
  {{- end }}
{{- end }}
{{- toYaml $readiness }}
{{- end }}

{{/* The sidecar cannot see the app's cgroup, so it is told the app's limit. */}}
{{- define "plimsoll.config.report" -}}
{{- $report := deepCopy (.Values.config.report | default dict) }}
{{- if include "plimsoll.measuresCpu" . }}
  {{- with ((.Values.app.resources).limits).cpu }}
    {{- $_ := set $report "cpuLimit" ($report.cpuLimit | default .) }}
  {{- end }}
{{- end }}
{{- toYaml $report }}
{{- end }}

{{- define "plimsoll.measuresCpu" -}}
{{- with .Values.config.report }}
  {{- if or (eq (toString .source) "cpu") .process }}true{{ end }}
{{- end }}
{{- end }}

{{/*
A native sidecar gets SIGTERM after its app has exited, and so needs no delay. Any other gets it at
once: a balancer waits for its callers to hear, and a plain sidecar also for its app to finish.
*/}}
{{- define "plimsoll.config.shutdown" -}}
{{- $drain := int .Values.drainSeconds }}
{{- $grace := int .Values.terminationGracePeriodSeconds }}
{{- if gt (add $drain 5) $grace }}
  {{- fail "terminationGracePeriodSeconds must exceed drainSeconds by at least 5, for requests to finish" }}
{{- end }}
{{- if eq .Values.mode "balancer" }}
delay: {{ $drain }}s
{{- else if not .Values.nativeSidecar }}
delay: {{ min (add $drain 10) (sub $grace 5) }}s
{{- end }}
timeout: {{ sub $grace 2 }}s
{{- end }}
