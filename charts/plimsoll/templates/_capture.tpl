{{/*
The Services whose own names lead to the sidecar, by name.namespace. Each has an `ip`, its `hostnames`,
and in `ports` the number of each of its upstreams. The address comes from a hash of the name, so that
a sidecar which reloads in place still agrees with its pod's hosts file.
*/}}
{{- define "plimsoll.captured" -}}
{{- $services := include "plimsoll.services" . | fromYaml }}
{{- $captured := dict }}
{{- $ips := list }}
{{- range $name, $upstream := .Values.upstreams }}
  {{- if $upstream.capture }}
    {{- $service := get $services $name }}
    {{- if eq $.Values.mode "balancer" }}
      {{- fail (printf "upstreams.%s.capture is for a sidecar; a balancer has no app whose calls it could take" $name) }}
    {{- else if or (not $service) (contains "${" ($upstream.service | default "")) }}
      {{- fail (printf "upstreams.%s.capture needs a service, spelt out" $name) }}
    {{- else if and $.Values.initContainers (not $.Values.nativeSidecar) }}
      {{- fail (printf "upstreams.%s.capture needs nativeSidecar, or initContainers would call a sidecar that has not started" $name) }}
    {{- end }}
    {{- $names := list $service.key (print $service.key ".svc") (print $service.key ".svc." ($.Values.clusterDomain | default "cluster.local")) }}
    {{- if eq $service.namespace $.Release.Namespace }}
      {{- $names = prepend $names $service.name }}
    {{- end }}
    {{- range $step := until (add1 (len $ips) | int) }}
      {{- $ip := printf "127.0.71.%d" (add1 (mod (add (adler32sum $service.key) $step) 254)) }}
      {{- if not (or (hasKey $captured $service.key) (has $ip $ips)) }}
        {{- $_ := set $captured $service.key (dict "ip" $ip "hostnames" $names "ports" dict) }}
        {{- $ips = append $ips $ip }}
      {{- end }}
    {{- end }}
    {{- if not (hasKey $captured $service.key) }}
      {{- fail "at most 254 Services can be captured" }}
    {{- end }}
  {{- end }}
{{- end }}

{{- /* An alias takes every port of its name, so each upstream of the Service needs a listener there. */}}
{{- $taken := dict }}
{{- if $captured }}
  {{- $taken = include "plimsoll.podPorts" . | fromYaml }}
{{- end }}
{{- $bound := dict }}
{{- range $isAsked := list true false }}
{{- range $name, $service := $services }}
  {{- $upstream := get $.Values.upstreams $name }}
  {{- if and (hasKey $captured $service.key) (eq $isAsked (not (empty $upstream.capture))) }}
    {{- $port := int $service.number }}
    {{- if kindIs "map" $upstream.capture }}
      {{- $port = int $upstream.capture.port }}
    {{- end }}
    {{- if not $port }}
      {{- fail (printf "%s is captured, so upstreams.%s must state the Service's port number: service: %s:80, or capture: { port: 80 }" $service.key $name $service.name) }}
    {{- end }}
    {{- if and (not ($upstream.listener).protocol) (has $port (list 443 1433 3306 5432 5672 6379 8443 9042 9092 11211 26257 27017)) }}
      {{- fail (printf "upstreams.%s captures port %d, which is seldom plain HTTP; set its listener.protocol to tcp, or to http" $name $port) }}
    {{- end }}
    {{- $socket := printf "%d/%s" $port (eq (toString ($upstream.listener).protocol) "udp" | ternary "UDP" "TCP") }}
    {{- with get $taken $socket }}
      {{- fail (printf "upstreams.%s cannot be captured: %s is also %s, and the two cannot both listen on it; move one, or call it by its variable" $name $socket .) }}
    {{- end }}
    {{- $rival := get $bound (print $service.key $socket) }}
    {{- if not $rival }}
      {{- $_ := set $bound (print $service.key $socket) $name }}
      {{- $_ := set (get $captured $service.key).ports $name $port }}
    {{- else if $isAsked }}
      {{- fail (printf "upstreams.%s and upstreams.%s both capture %s of %s" $rival $name $socket $service.key) }}
    {{- end }}
  {{- end }}
{{- end }}
{{- end }}

{{- /* The sidecar reads the pod's hosts file too, and so would call itself. */}}
{{- range $name, $upstream := .Values.upstreams }}
  {{- range $address := concat (list $upstream.fallback $upstream.dns) ($upstream.servers | default list) | compact }}
    {{- $text := toString $address }}
    {{- if kindIs "map" $address }}
      {{- $text = toString $address.address }}
    {{- end }}
    {{- range $key, $service := $captured }}
      {{- if has (trimPrefix "http://" $text | splitList ":" | first | lower) $service.hostnames }}
        {{- fail (printf "upstreams.%s has the address %s, which capture leads back to the sidecar; use the Service's cluster IP" $name $text) }}
      {{- end }}
    {{- end }}
  {{- end }}
{{- end }}
{{- toYaml $captured }}
{{- end }}

{{/* Who has each NUMBER/PROTOCOL that may be bound on all of the pod's addresses. */}}
{{- define "plimsoll.podPorts" -}}
{{- $ports := dict "7141/TCP" "the sidecar's probes port" }}
{{- with include "plimsoll.trafficPort" . }}
  {{- $_ := set $ports (print . "/TCP") "the sidecar's inbound port" }}
{{- end }}
{{- with include "plimsoll.appPort" . }}
  {{- $_ := set $ports (print . "/TCP") "app.port" }}
{{- end }}
{{- $declared := dict "in app.extraPorts" .Values.app.extraPorts }}
{{- range .Values.initContainers }}
  {{- $_ := set $declared (printf "a port of the init container %v" .name) .ports }}
{{- end }}
{{- range $owner, $list := $declared }}
  {{- range $list }}
    {{- $_ := set $ports (printf "%d/%s" (int .containerPort) (.protocol | default "TCP")) $owner }}
  {{- end }}
{{- end }}
{{- range $section := list "inbound" "listeners" }}
  {{- range get $.Values.config $section | default list }}
    {{- if regexMatch `^(0\.0\.0\.0|\[::\])?:\d+$` (toString .listen) }}
      {{- $protocol := eq (toString .protocol) "udp" | ternary "UDP" "TCP" }}
      {{- $_ := set $ports (printf "%s/%s" (splitList ":" .listen | last) $protocol) (print "in config." $section) }}
    {{- end }}
  {{- end }}
{{- end }}
{{- toYaml $ports }}
{{- end }}

{{/* Public: what lets the sidecar listen on a captured port under 1024, as items of the pod's `sysctls`. */}}
{{- define "plimsoll.sysctls" -}}
{{- $isNeeded := false }}
{{- range include "plimsoll.captured" . | fromYaml }}
  {{- range .ports }}
    {{- $isNeeded = or $isNeeded (lt (int .) 1024) }}
  {{- end }}
{{- end }}
{{- if $isNeeded -}}
- name: net.ipv4.ip_unprivileged_port_start
  value: "0"
{{- end }}
{{- end }}

{{/* `podSecurityContext` with those sysctls. One that the values set stays as it is. */}}
{{- define "plimsoll.podSecurityContext" -}}
{{- $context := deepCopy (.Values.podSecurityContext | default dict) }}
{{- range $ours := include "plimsoll.sysctls" . | fromYamlArray }}
  {{- $sysctls := $context.sysctls | default list }}
  {{- $isSet := false }}
  {{- range $sysctls }}
    {{- $isSet = or $isSet (eq .name $ours.name) }}
  {{- end }}
  {{- if not $isSet }}
    {{- $_ := set $context "sysctls" (append $sysctls $ours) }}
  {{- end }}
{{- end }}
{{- toYaml $context }}
{{- end }}
