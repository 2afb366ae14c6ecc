{{- define "plimsoll.hasPods" -}}
{{- if has .Values.mode (list "workload" "balancer") }}true{{ end -}}
{{- end }}

{{- define "plimsoll.fullname" -}}
{{- $name := .Chart.IsRoot | ternary .Release.Name (printf "%s-%s" .Release.Name .Chart.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 63 | trimSuffix "-" -}}
{{- end }}

{{/* For Plimsoll's ConfigMap and Roles, which must not take the names of the app's own. */}}
{{- define "plimsoll.ownName" -}}
{{- include "plimsoll.fullname" . | trimSuffix "-plimsoll" }}-plimsoll
{{- end }}

{{- define "plimsoll.serviceAccountName" -}}
{{- $account := .Values.serviceAccount -}}
{{- $account.name | default ($account.create | ternary (include "plimsoll.fullname" .) "default") -}}
{{- end }}

{{- define "plimsoll.releaseLabels" -}}
app.kubernetes.io/name: {{ .Values.nameOverride | default .Chart.Name | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* The component keeps the pod of `helm test` out of the Service. */}}
{{- define "plimsoll.selectorLabels" -}}
{{ include "plimsoll.releaseLabels" . }}
app.kubernetes.io/component: {{ .Values.mode }}
{{- end }}

{{- define "plimsoll.testLabels" -}}
{{ include "plimsoll.releaseLabels" . }}
app.kubernetes.io/component: test
{{- end }}

{{- define "plimsoll.labels" -}}
{{ include "plimsoll.selectorLabels" . }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{/* The metadata of the Deployment and of what goes with it. */}}
{{- define "plimsoll.metadata" -}}
name: {{ include "plimsoll.fullname" . | quote }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "plimsoll.labels" . | nindent 2 }}
{{- end }}

{{/* Takes an `image` of the values. toJson keeps a tag such as 20260102 from printing as a float. */}}
{{- define "plimsoll.imageReference" -}}
{{ .repository }}{{ if .digest }}@{{ .digest }}{{ else if .tag }}:{{ toJson .tag | trimAll "\"" }}{{ end }}
{{- end }}

{{- define "plimsoll.image" -}}
{{- $image := merge (dict) .Values.image (dict "tag" .Chart.AppVersion) -}}
image: {{ include "plimsoll.imageReference" $image | quote }}
imagePullPolicy: {{ $image.pullPolicy }}
{{- end }}

{{/* Takes a dict, and writes those of its fields that are not empty. */}}
{{- define "plimsoll.fields" -}}
{{- range $name, $value := . }}
{{- if $value }}
{{ dict $name $value | toYaml }}
{{- end }}
{{- end }}
{{- end }}
