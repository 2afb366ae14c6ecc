{{/* The app's port. Nothing if there is no app, or it has none. */}}
{{- define "plimsoll.appPort" -}}
{{- if and (has .Values.mode (list "workload" "sidecar")) .Values.app.port }}{{ int .Values.app.port }}{{ end -}}
{{- end }}

{{/* The port on which Plimsoll takes traffic from other pods. Nothing if it takes none. */}}
{{- define "plimsoll.trafficPort" -}}
{{- if eq .Values.mode "balancer" -}}
7140
{{- else if and .Values.inbound.enabled (include "plimsoll.appPort" .) -}}
7143
{{- end -}}
{{- end }}

{{/* What the Service speaks. Only a balancer's listener can make it tcp or udp. */}}
{{- define "plimsoll.serviceProtocol" -}}
{{- eq .Values.mode "balancer" | ternary .Values.listener.protocol "" | default "http" -}}
{{- end }}

{{- define "plimsoll.takesUdp" -}}
{{- if eq (include "plimsoll.serviceProtocol" .) "udp" }}true{{ end -}}
{{- end }}

{{/*
Public: the Service's targetPort. It is a number, since older clusters do not look for a port's name
in a native sidecar.
*/}}
{{- define "plimsoll.targetPort" -}}
{{- int .Values.service.targetPort | default (include "plimsoll.trafficPort" .) | default (include "plimsoll.appPort" .) -}}
{{- end }}

{{/*
Each upstream's loopback port, by name. It comes from a hash of the name, so that adding an upstream
does not renumber the rest: a sidecar that reloads in place reads the new ConfigMap, while its app
still has the old URLs.
*/}}
{{- define "plimsoll.upstreamPorts" -}}
{{- $first := 7200 }}
{{- $count := 800 }}
{{- $ports := dict }}
{{- $taken := list (int .Values.app.port) }}
{{- range .Values.app.extraPorts }}
  {{- $taken = append $taken (int .containerPort) }}
{{- end }}
{{- range $name, $upstream := .Values.upstreams }}
  {{- with ($upstream.listener).port }}
    {{- if has (int .) $taken }}
      {{- fail (printf "upstreams.%s.listener.port: %d is taken by the app or another upstream" $name (int .)) }}
    {{- end }}
    {{- $_ := set $ports $name (int .) }}
    {{- $taken = append $taken (int .) }}
  {{- end }}
{{- end }}
{{- range $name, $_ := .Values.upstreams }}
  {{- range $step := until (add1 (len $taken) | int) }}
    {{- $port := add $first (mod (add (adler32sum $name) $step) $count) | int }}
    {{- if not (or (hasKey $ports $name) (has $port $taken)) }}
      {{- $_ := set $ports $name $port }}
      {{- $taken = append $taken $port }}
    {{- end }}
  {{- end }}
{{- end }}
{{- toYaml $ports }}
{{- end }}
