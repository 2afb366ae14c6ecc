{{- if include "plimsoll.hasPods" . }}
{{- include "plimsoll.identity" (dict "context" . "serviceAccountName" (include "plimsoll.serviceAccountName" .)) }}
{{- end }}
