{{- if include "plimsoll.hasPods" . }}
{{- include "plimsoll.rbac" (dict "context" . "serviceAccountName" (include "plimsoll.serviceAccountName" .)) }}
{{- end }}
