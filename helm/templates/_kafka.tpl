{{/* The role, env, volumes and mounts of a pod that logs in to the brokers, as JSON. */}}
{{- define "sparkify.kafkaAccess" -}}
{{- $kafka := .Values.kafka -}}
{{- $env := list -}}
{{- with $kafka.sasl.existingSecret -}}
{{- $keys := dict "PASSWORD" $kafka.sasl.passwordKey -}}
{{- if not $kafka.sasl.username }}{{ $_ := set $keys "USERNAME" $kafka.sasl.usernameKey }}{{ end -}}
{{- range $name, $key := $keys -}}
{{- $source := dict "secretKeyRef" (dict "name" $kafka.sasl.existingSecret "key" $key) -}}
{{- $env = append $env (dict "name" (printf "SPARKIFY_KAFKA_SASL_%s" $name) "valueFrom" $source) -}}
{{- end -}}
{{- end -}}
{{- $volumes := list -}}
{{- $mounts := list -}}
{{- range $name, $secret := dict "kafka-tls" $kafka.tls.existingSecret "kafka-ca" $kafka.tls.caSecret -}}
{{- if $secret -}}
{{- $volumes = append $volumes (dict "name" $name "secret" (dict "secretName" $secret)) -}}
{{- $mounts = append $mounts (dict "name" $name "mountPath" (printf "/etc/%s" $name) "readOnly" true) -}}
{{- end -}}
{{- end -}}
{{- toJson (dict "role" $kafka "env" $env "volumes" $volumes "mounts" $mounts) -}}
{{- end -}}

{{/* The kafka settings that go with those mounts, as JSON. */}}
{{- define "sparkify.kafkaSettings" -}}
{{- with .Values.kafka -}}
{{- $tls := dict "enabled" .tls.enabled -}}
{{- if and .tls.caKey (or .tls.caSecret .tls.existingSecret) -}}
{{- $_ := set $tls "caFile" (printf "/etc/%s/%s" (ternary "kafka-tls" "kafka-ca" (empty .tls.caSecret)) .tls.caKey) -}}
{{- end -}}
{{- if .tls.clientCertificate -}}
{{- $_ := set $tls "certFile" (printf "/etc/kafka-tls/%s" .tls.certKey) -}}
{{- $_ := set $tls "keyFile" (printf "/etc/kafka-tls/%s" .tls.keyKey) -}}
{{- end -}}
{{- $hasTls := or $tls.enabled $tls.caFile $tls.certFile -}}
{{- if and (has .sasl.mechanism (list "PLAIN" "OAUTHBEARER")) (not .sasl.allowPlaintext) -}}
{{- if or (not $hasTls) (and (eq .sasl.mechanism "OAUTHBEARER") (hasPrefix "http:" .sasl.tokenEndpoint)) -}}
{{- fail (printf "%s would send its secret in the clear. Set kafka.tls.enabled, and use https:// in any tokenEndpoint. If that is meant, set kafka.sasl.allowPlaintext." .sasl.mechanism) -}}
{{- end -}}
{{- end -}}
{{- $sasl := pick .sasl "mechanism" "allowPlaintext" "username" "tokenFile" "tokenEndpoint" "scope" -}}
{{- $_ := set $sasl "region" (.sasl.region | default $.Values.aws.region) -}}
{{- toJson (dict "brokers" .brokers "tls" $tls "sasl" $sasl) -}}
{{- end -}}
{{- end -}}
