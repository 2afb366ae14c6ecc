{{- if include "plimsoll.hasPods" . }}
{{- include "plimsoll.networkPolicy" (dict "context" . "podLabels" (include "plimsoll.selectorLabels" . | fromYaml)) }}
{{- end }}
