{{/* Takes a `service` as the sidecar does and a default `namespace`. Gives its `name`, `namespace` and any port `number`. */}}
{{- define "plimsoll.parseService" -}}
{{- $text := trimPrefix "http://" .service | trimSuffix "/" }}
{{- $labels := splitList ":" $text | first | splitList "." }}
{{- $number := regexFind ":\\d+$" $text | trimPrefix ":" | atoi }}
{{- dict "name" (first $labels) "namespace" (rest $labels | first | default .namespace) "number" $number | toYaml }}
{{- end }}

{{/* The Service of each upstream that has one, with its `key`, which is name.namespace. */}}
{{- define "plimsoll.services" -}}
{{- $services := dict }}
{{- range $name, $upstream := .Values.upstreams }}
  {{- with $upstream.service }}
    {{- $service := include "plimsoll.parseService" (dict "service" (tpl . $) "namespace" $.Release.Namespace) | fromYaml }}
    {{- $_ := set $services $name (set $service "key" (printf "%s.%s" $service.name $service.namespace)) }}
  {{- end }}
{{- end }}
{{- toYaml $services }}
{{- end }}

{{/*
Takes a dict of the shared listener's `routes`, an `upstream` and all `services`. Gives the routes that
hold on that upstream's own ports too, where a request is for it whatever its Host.
*/}}
{{- define "plimsoll.routesFor" -}}
{{- $upstream := .upstream }}
{{- $service := get .services $upstream | default dict }}
{{- $siblings := list }}
{{- range $name, $other := omit .services $upstream }}
  {{- if eq $other.key ($service.key | default "") }}
    {{- $siblings = append $siblings $name }}
  {{- end }}
{{- end }}
{{- $spelling := "^$" }}
{{- with $service }}
  {{- $spelling = printf `^%s(\.%s(\.svc(\..+)?)?)?$` (regexQuoteMeta .name) (regexQuoteMeta .namespace) }}
{{- end }}

{{- /* The upstreams that a split with no host puts in this one's place. */}}
{{- $peers := list }}
{{- range .routes }}
  {{- if and (not (.match).host) (hasKey (.split | default dict) $upstream) }}
    {{- if not (include "plimsoll.isCanary" (dict "upstream" $upstream "split" .split "services" $.services)) }}
      {{- $peers = concat $peers (keys .split) }}
    {{- end }}
  {{- end }}
{{- end }}

{{- $routes := list }}
{{- range $route := .routes }}
  {{- $targets := keys (.split | default dict) | concat (list .upstream) | compact }}
  {{- $holds := false }}
  {{- with (.match).host }}
    {{- /* Of a Service's ports: those that the route leads to, or all if it leads to none. */}}
    {{- $isForPort := true }}
    {{- range $siblings }}
      {{- $isForPort = and $isForPort (not (has . $targets)) (not (and $targets (eq . $service.name))) }}
    {{- end }}
    {{- range kindIs "slice" . | ternary . (list .) }}
      {{- $host := regexReplaceAll `\.?(:\d+)?$` (toString . | lower) "" }}
      {{- if or (eq $host (lower $upstream)) (and (regexMatch $spelling $host) (or $isForPort (has $upstream $targets))) }}
        {{- $holds = true }}
      {{- end }}
    {{- end }}
  {{- else }}
    {{- $holds = and $peers $targets }}
    {{- range $targets }}
      {{- $holds = and $holds (has . $peers) }}
    {{- end }}
  {{- end }}
  {{- if $holds }}
    {{- $own := omit $route "match" }}
    {{- with omit (.match | default dict) "host" }}
      {{- $_ := set $own "match" . }}
    {{- end }}
    {{- $routes = append $routes $own }}
  {{- end }}
{{- end }}
{{- toYaml $routes }}
{{- end }}

{{/*
Takes a dict of an `upstream`, a `split` and all `services`. A split with no host does not say whose
requests it is for, and weights change, so the names tell: `canary`, or `orders-v2` beside `orders`.
*/}}
{{- define "plimsoll.isCanary" -}}
{{- range $name := list .upstream (dig .upstream "name" .upstream .services) }}
  {{- if contains "canary" $name }}true{{ end }}
  {{- range $other := without (keys $.split) $.upstream }}
    {{- range list $other (dig $other "name" $other $.services) }}
      {{- if hasPrefix (print . "-") $name }}true{{ end }}
    {{- end }}
  {{- end }}
{{- end }}
{{- end }}

{{/* Takes an upstream's own listener. If it has a split, gives its routes as the shared listener needs them. */}}
{{- define "plimsoll.splitByHost" -}}
{{- $routes := list }}
{{- $hasSplit := false }}
{{- range .routes }}
  {{- $hasSplit = or $hasSplit .split }}
  {{- if not (.match).host }}
    {{- $routes = append $routes (merge (dict "match" (dict "host" $.upstream)) (deepCopy .)) }}
  {{- end }}
{{- end }}
{{- empty $hasSplit | ternary list $routes | toYaml }}
{{- end }}

{{/*
Whether the shared listener already has a place for every host, so that the app may be calling its
upstreams by any name. A canary's split is no such place if the app has the other side's name to call.
*/}}
{{- define "plimsoll.takesEveryHost" -}}
{{- $services := include "plimsoll.services" . | fromYaml }}
{{- if .Values.listener.upstream }}true{{ end }}
{{- range .Values.listener.routes }}
  {{- if and (not .match) (or .upstream .split) }}
    {{- $split := .split | default dict }}
    {{- $hasCanary := false }}
    {{- $hasName := false }}
    {{- range $name := keys $split }}
      {{- if include "plimsoll.isCanary" (dict "upstream" $name "split" $split "services" $services) }}
        {{- $hasCanary = true }}
      {{- else if eq $name (dig $name "name" $name $services) }}
        {{- $hasName = true }}
      {{- end }}
    {{- end }}
    {{- if not (and $hasCanary $hasName) }}true{{ end }}
  {{- end }}
{{- end }}
{{- end }}
