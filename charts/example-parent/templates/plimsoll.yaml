{{ include "plimsoll.configMap" .Subcharts.plimsoll }}
{{ include "plimsoll.rbac" (dict "context" .Subcharts.plimsoll "serviceAccountName" .Release.Name) }}
{{ include "plimsoll.identity" (dict "context" .Subcharts.plimsoll "serviceAccountName" .Release.Name) }}
{{ include "plimsoll.networkPolicy" (dict "context" .Subcharts.plimsoll "podLabels" (dict "app.kubernetes.io/instance" .Release.Name)) }}
