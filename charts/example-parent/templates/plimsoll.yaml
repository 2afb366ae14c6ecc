{{ include "plimsoll.configMap" .Subcharts.plimsoll }}
{{ include "plimsoll.rbac" (dict "context" .Subcharts.plimsoll "serviceAccountName" .Release.Name) }}
