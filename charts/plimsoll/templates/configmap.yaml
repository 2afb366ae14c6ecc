{{- if include "plimsoll.hasPods" . }}
{{ include "plimsoll.configMap" . }}
{{- end }}
