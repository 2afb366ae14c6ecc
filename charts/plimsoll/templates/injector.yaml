{{- if eq .Values.mode "injector" }}
{{- if semverCompare "<1.34.0-0" .Capabilities.KubeVersion.Version }}
  {{- fail "the injector needs Kubernetes 1.34 with MutatingAdmissionPolicy turned on, or 1.36" }}
{{- end }}
{{- if not .Values.nativeSidecar }}
  {{- fail "the injector adds only a native sidecar" }}
{{- end }}
{{- if or .Values.upstreams .Values.readiness .Values.listener }}
  {{- fail "with the injector, each pod has its configuration in its annotation plimsoll/config" }}
{{- end }}
{{- $version := semverCompare "<1.36.0-0" .Capabilities.KubeVersion.Version | ternary "v1beta1" "v1" }}
{{- /* These objects belong to no namespace, so releases in two must not share a name. */}}
{{- $name := printf "%s.%s" (include "plimsoll.ownName" .) .Release.Namespace }}
{{- $container := include "plimsoll.container" . | fromYamlArray | first }}
{{- $volumes := concat (include "plimsoll.volume" . | fromYamlArray) .Values.volumes }}
apiVersion: admissionregistration.k8s.io/{{ $version }}
kind: MutatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels:
    {{- include "plimsoll.labels" . | nindent 4 }}
spec:
  matchConstraints:
    {{- /* The API server tests the selectors first, so a fault here can block no other pod. */}}
    objectSelector:
      matchLabels:
        plimsoll/inject: "true"
    {{- with .Values.injector.namespaceSelector }}
    namespaceSelector:
      {{- toYaml . | nindent 6 }}
    {{- end }}
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        operations: [CREATE]
        resources: [pods]
  failurePolicy: Fail
  reinvocationPolicy: Never
  matchConditions:
    {{- /* It may have one from the chart or from `inject`, and a policy may run twice on one pod. */}}
    - name: has-no-sidecar
      expression: >-
        !object.spec.containers.exists(each, each.name == "plimsoll") &&
        !object.spec.?initContainers.orValue([]).exists(each, each.name == "plimsoll")
  mutations:
    {{- /* ApplyConfiguration cannot write an atomic list, such as `args`. */}}
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          (has(object.spec.initContainers) ? [] : [JSONPatch{op: "add", path: "/spec/initContainers", value: []}]) +
          (has(object.metadata.annotations) ? [] : [JSONPatch{op: "add", path: "/metadata/annotations", value: {}}]) +
          (has(object.metadata.annotations) && "plimsoll/config" in object.metadata.annotations ? [] :
          [JSONPatch{op: "add", path: "/metadata/annotations/plimsoll~1config", value: "{}"}]) +
          (has(object.spec.volumes) ? [] : [JSONPatch{op: "add", path: "/spec/volumes", value: []}]) +
          [
          {{- range $volumes }}
          JSONPatch{op: "add", path: "/spec/volumes/-", value: {{ include "plimsoll.cel" . }}},
          {{- end }}
          JSONPatch{op: "add", path: "/spec/initContainers/0", value: {{ include "plimsoll.cel" $container }}}
          ]
---
apiVersion: admissionregistration.k8s.io/{{ $version }}
kind: MutatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels:
    {{- include "plimsoll.labels" . | nindent 4 }}
spec:
  policyName: {{ $name }}
{{- if .Values.rbac.create }}
{{- range .Values.injector.permissions }}
{{- $home := .namespace | default $.Release.Namespace }}
{{- $watched := include "plimsoll.byNamespace" (dict "services" .services "namespace" $home) | fromYaml }}
{{- $name := printf "%s-%s" (include "plimsoll.ownName" $) .serviceAccount }}
{{- include "plimsoll.roles" (dict "context" $ "name" $name "account" .serviceAccount "home" $home "watched" $watched) }}
{{- include "plimsoll.identity" (dict "context" $ "serviceAccountName" .serviceAccount "name" (print $name "-identity") "namespace" $home) }}
{{- end }}
{{- end }}
{{- end }}
