# Required: the location that holds song_data and log_data (or songs and logs, named apart), and the lake.
# input: s3://sparkify/raw
# songs: s3://sparkify/raw/song_data
# logs: s3://sparkify/raw/log_data
# output: s3://sparkify/lake

# Further settings, as in docs/settings.md. For example: { parquet: { songPartitions: year } }
settings: {}

schedule: '0 3 * * *'
timeZone: Etc/UTC
suspend: false
# A run that could not start within this time of its schedule is skipped.
startingDeadlineSeconds: 3600
# The longest that a run, and each Job of workers, may take.
activeDeadlineSeconds: 21600
# Retries of the controller. A replacement carries on with the work that is done or running.
backoffLimit: 2
successfulJobsHistoryLimit: 3
failedJobsHistoryLimit: 3

image:
  repository: sparkify-etl
  # The chart's appVersion when empty.
  tag: ''
  pullPolicy: IfNotPresent
imagePullSecrets: []

aws:
  region: ''
  # An S3-compatible server, such as http://seaweedfs.storage:8333.
  endpoint: ''
  # A Secret with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Leave it empty with IRSA or Pod Identity.
  existingSecret: ''

serviceAccount:
  create: true
  # The release's full name when empty.
  name: ''
  # For IRSA: { eks.amazonaws.com/role-arn: ... }
  annotations: {}
rbac:
  create: true

controller:
  resources:
    requests: { cpu: 250m, memory: 256Mi }
    limits: { memory: 1Gi }

worker:
  # Pods at a time.
  parallelism: 4
  # The most indexes in one Job. Each takes an even share of the work.
  maxTasks: 16
  # Retries of each index. An eviction costs none.
  retries: 3
  # The run fails when no pod of a Job has been able to start for this long.
  startTimeoutSeconds: 300
  # How long the controller waits for an API server that is away.
  apiOutageSeconds: 120
  # The same build under another name, such as a mirror's. The controller's image when empty.
  image: ''
  resources:
    requests: { cpu: '1', memory: 512Mi }
    limits: { memory: 512Mi }

metrics:
  # The address of a Prometheus Pushgateway.
  pushgateway: ''

# These reach every pod of the job, workers included.
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ''
podLabels: {}
podAnnotations: {}
extraEnv: []
extraEnvFrom: []
extraVolumes: []
extraVolumeMounts: []
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
  seccompProfile: { type: RuntimeDefault }
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }

# A second CronJob, which drains Kafka topics to CSV.
kafka:
  enabled: false
  schedule: '*/15 * * * *'
  suspend: false
  # Required when enabled:
  # brokers: kafka-0.kafka:9092,kafka-1.kafka:9092
  # raw: s3://sparkify-raw
  # clean: s3://sparkify-clean
  tls:
    enabled: false
    # A Secret with ca.crt, and with tls.crt and tls.key when clientCertificate is true.
    existingSecret: ''
    clientCertificate: false
  sasl:
    # none, PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.
    mechanism: none
    # A Secret with username and password.
    existingSecret: ''
  resources:
    requests: { cpu: 500m, memory: 512Mi }
    limits: { memory: 512Mi }

# A throwaway S3 server, generated input and a first run. It takes the place of input, output and aws.
demo:
  enabled: false
  image: chrislusf/seaweedfs:4.48
  events: 20000
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { memory: 1Gi }
