{{/* Takes any value, and writes it in CEL, whose lists and maps need `dyn` to hold more than one type. */}}
{{- define "plimsoll.cel" -}}
{{- $parts := list }}
{{- if kindIs "map" . }}
  {{- range $key, $value := . }}
    {{- if not (kindIs "invalid" $value) }}
      {{- $parts = append $parts (printf "%s: dyn(%s)" (toJson $key) (include "plimsoll.cel" $value)) }}
    {{- end }}
  {{- end }}
  {{- printf "{%s}" (join ", " $parts) }}
{{- else if kindIs "slice" . }}
  {{- range . }}
    {{- $parts = append $parts (printf "dyn(%s)" (include "plimsoll.cel" .)) }}
  {{- end }}
  {{- printf "[%s]" (join ", " $parts) }}
{{- else }}
  {{- toJson . }}
{{- end }}
{{- end }}
