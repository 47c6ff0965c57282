{{- if .Values.demo.enabled }}
{{- $name := printf "%s-demo" (include "sparkify.name" .) }}
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}
  labels:
    {{- include "sparkify.labels" . | nindent 4 }}
# Known keys will do for made-up data that is reachable only inside the cluster.
stringData:
  AWS_ACCESS_KEY_ID: demo
  AWS_SECRET_ACCESS_KEY: demo-secret
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels:
    {{- include "sparkify.labels" . | nindent 4 }}
spec:
  selector:
    {{- include "sparkify.selector" . | nindent 4 }}
    app.kubernetes.io/component: demo-s3
  ports: [{ name: s3, port: 8333 }]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  labels:
    {{- include "sparkify.labels" . | nindent 4 }}
spec:
  strategy: { type: Recreate }
  selector:
    matchLabels:
      {{- include "sparkify.selector" . | nindent 6 }}
      app.kubernetes.io/component: demo-s3
  template:
    metadata:
      labels:
        {{- set (include "sparkify.podLabels" . | fromYaml) "app.kubernetes.io/component" "demo-s3" | toYaml | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 2
      {{- /* This image's own user is root. */}}
      securityContext: {{ include "sparkify.podSecurityContext" (dict "root" . "ids" (list "runAsUser" "runAsGroup" "fsGroup")) }}
      {{- include "sparkify.placement" (dict "root" . "role" dict) | nindent 6 }}
      containers:
        - name: s3
          image: {{ .Values.demo.image | quote }}
          command: [weed, -logtostderr, mini, -dir=/data, -ip=127.0.0.1, -ip.bind=0.0.0.0]
          args: [-master.telemetry=false, -admin.ui=false, -webdav=false, -s3.port.iceberg=0]
          # A new master holds every write for 15 s while it adds a bucket's second volume.
          env: [{ name: WEED_MASTER_VOLUME_GROWTH_COPY_1, value: '1' }]
          lifecycle:
            postStart:
              exec:
                command:
                  - sh
                  - -c
                  - until printf 's3.bucket.create -name sparkify\ns3.bucket.list\n' | weed shell -master=127.0.0.1:9333 | grep -q 'sparkify.*size'; do sleep 1; done
          envFrom: [{ secretRef: { name: {{ $name }} } }]
          ports: [{ name: s3, containerPort: 8333 }]
          readinessProbe: { httpGet: { path: /healthz, port: s3 }, periodSeconds: 2 }
          resources: {{ toJson .Values.demo.resources }}
          securityContext: {{ toJson .Values.securityContext }}
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: data, emptyDir: { sizeLimit: {{ .Values.scratchSize | quote }} } }
        - { name: tmp, emptyDir: { sizeLimit: 1Gi } }
{{- end }}
