{{/* Where a pod may run. Takes root, and role: the values of controller, worker or kafka, which add to the shared ones. */}}
{{- define "sparkify.placement" -}}
{{- $shared := .root.Values -}}
{{- $fields := dict "imagePullSecrets" $shared.imagePullSecrets -}}
{{- $_ := set $fields "nodeSelector" (merge dict (.role.nodeSelector | default dict) ($shared.nodeSelector | default dict)) -}}
{{- $_ := set $fields "tolerations" (concat ($shared.tolerations | default list) (.role.tolerations | default list)) -}}
{{- $_ := set $fields "priorityClassName" (.role.priorityClassName | default $shared.priorityClassName) -}}
{{- $affinity := deepCopy ($shared.affinity | default dict) -}}
{{- range $kind, $rules := .role.affinity }}{{ $_ := set $affinity $kind $rules }}{{ end -}}
{{- $_ := set $fields "affinity" $affinity -}}
{{- range $field, $value := $fields }}
{{- if $value }}
{{ $field }}: {{ toJson $value }}
{{- end }}
{{- end }}
enableServiceLinks: false
{{- end -}}

{{/* podSecurityContext, with the image's id for each of the fields in ids that it lacks. OpenShift gives its own ids. */}}
{{- define "sparkify.podSecurityContext" -}}
{{- $context := deepCopy (.root.Values.podSecurityContext | default dict) -}}
{{- if not (.root.Capabilities.APIVersions.Has "security.openshift.io/v1") -}}
{{- range .ids }}{{ if not (hasKey $context .) }}{{ $_ := set $context . 1000 }}{{ end }}{{ end -}}
{{- end -}}
{{- toJson $context -}}
{{- end -}}

{{/* A container of the product's image. Takes root, role, name and args, and perhaps image, env, heapMib, mounts, isInit and needsCatalog. */}}
{{- define "sparkify.container" -}}
{{- $values := .root.Values -}}
{{- $secret := ternary (printf "%s-demo" (include "sparkify.name" .root)) $values.aws.existingSecret $values.demo.enabled -}}
{{- $envFrom := list -}}
{{- range compact (list $secret (and .needsCatalog $values.catalog.existingSecret)) }}{{ $envFrom = append $envFrom (dict "secretRef" (dict "name" .)) }}{{ end -}}
name: {{ .name }}
image: {{ .image | default (include "sparkify.image" .root) | quote }}
imagePullPolicy: {{ $values.image.pullPolicy }}
args: {{ toJson .args }}
env: {{ include "sparkify.env" . }}
envFrom: {{ concat $envFrom $values.extraEnvFrom | toJson }}
resources: {{ toJson .role.resources }}
securityContext: {{ toJson $values.securityContext }}
terminationMessagePolicy: FallbackToLogsOnError
volumeMounts: {{ concat (list (dict "name" "settings" "mountPath" "/etc/sparkify-etl" "readOnly" true)) (.mounts | default list) $values.extraVolumeMounts | toJson }}
{{- end -}}

{{/* A pod template around one such container. Also takes needsApi, volumes and init. */}}
{{- define "sparkify.pod" -}}
{{- $values := .root.Values -}}
{{- $labels := merge (dict "app.kubernetes.io/component" .name) (include "sparkify.selector" .root | fromYaml) -}}
{{- range list .role.podLabels $values.podLabels $values.commonLabels }}{{ $labels = merge $labels (. | default dict) }}{{ end -}}
{{- /* The files of an extra volume may be open to their group alone. */ -}}
{{- $ids := ternary list (list "fsGroup") (empty $values.extraVolumes) -}}
{{- $volumes := concat (.volumes | default list) $values.extraVolumes | deepCopy -}}
{{- range $volumes -}}
{{- if hasKey . "emptyDir" }}{{ $_ := set . "emptyDir" (merge (.emptyDir | default dict) (dict "sizeLimit" $values.scratchSize)) }}{{ end -}}
{{- end -}}
metadata:
  labels: {{ toJson $labels }}
  annotations: {{ merge dict (.role.podAnnotations | default dict) ($values.podAnnotations | default dict) | toJson }}
spec:
  restartPolicy: Never
  serviceAccountName: {{ include "sparkify.serviceAccount" .root | quote }}
  automountServiceAccountToken: {{ .needsApi | default false }}
  securityContext: {{ include "sparkify.podSecurityContext" (dict "root" .root "ids" $ids) }}
  {{- include "sparkify.placement" . | nindent 2 }}
  {{- with .init }}
  initContainers:
    - {{ include "sparkify.container" . | indent 6 | trim }}
  {{- end }}
  containers:
    - {{ include "sparkify.container" . | indent 6 | trim }}
  volumes: {{ concat (list (dict "name" "settings" "configMap" (dict "name" (include "sparkify.name" .root)))) $volumes | toJson }}
{{- end -}}

{{/* A pod for `helm test`. Takes what sparkify.pod does. */}}
{{- define "sparkify.testPod" -}}
{{- $pod := include "sparkify.pod" . | fromYaml -}}
{{- $hook := dict "helm.sh/hook" "test" "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" -}}
apiVersion: v1
kind: Pod
metadata:
  name: {{ include "sparkify.name" .root }}-{{ .name }}
  labels: {{ toJson $pod.metadata.labels }}
  annotations: {{ merge $hook $pod.metadata.annotations | toJson }}
spec:
  {{- toYaml $pod.spec | nindent 2 }}
{{- end -}}
