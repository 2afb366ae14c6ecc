{{- if ne .Values.mode "sidecar" }}
{{- include "plimsoll.rbac" (dict "context" . "serviceAccountName" (include "plimsoll.serviceAccountName" .)) }}
{{- end }}
