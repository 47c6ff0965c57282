# Required: the location that holds song_data and log_data (or songs and logs, named apart), and the lake.
# songs and logs each take one location or a list. Leave all four out to install the drain alone.
# input: s3://sparkify/raw
# songs: s3://sparkify/raw/song_data
# logs: s3://sparkify/raw/log_data
# output: s3://sparkify/lake

# What becomes of the rows of an input file that is gone: keep, drop or refuse. When empty, as the lake remembers, or keep.
missingInput: ''

# What each night is checked for before it is published. See docs/checks.md.
checks:
  # When a day is unusual: warn, refuse or 'off' (in quotes). Use refuse. When empty, as the lake remembers, or warn.
  onFailure: ''
  # The check freshness fails when the newest play is older than this. Use 36 for nightly logs. Off when empty.
  maxAgeHours: ''
  # Your own checks, as a query for each name. One that returns rows refuses the run. For example:
  #   { negative_duration: 'SELECT * FROM songplays WHERE duration < 0' }
  # The lake remembers each. Take one away with settings: { unset: ['check=NAME'] }.
  sql: {}

# Further settings, as in docs/settings.md. For example:
#   { events: true, columns: ['songplays.arm:string=experiment.arm'], parquet: { songPartitions: year } }
# The lake remembers those that decide what is read, stored, checked or published. It merges lists by name, so taking
# something out of these values changes nothing. Use unset, as in { unset: ['events', 'columns=songplays.arm'] }.
settings: {}

# Takes the place of RELEASE-sparkify-etl in every name.
fullnameOverride: ''
# For every object, Job and pod.
commonLabels: {}

schedule: '0 3 * * *'
timeZone: Etc/UTC
suspend: false
# A run that could not start within this time of its schedule is skipped.
startingDeadlineSeconds: 3600
# The longest that a run may take. Each Job of workers gets what is left of it.
activeDeadlineSeconds: 21600
# Retries of the controller. A replacement carries on with the work that is done or running.
backoffLimit: 2
successfulJobsHistoryLimit: 3
failedJobsHistoryLimit: 3

image:
  # `npm run release` builds the image, and pushes a chart that names it here.
  repository: sparkify-etl
  # When both are empty: the digest that the chart was released with, or else the chart's appVersion.
  tag: ''
  digest: ''
  pullPolicy: IfNotPresent
imagePullSecrets: []

aws:
  region: ''
  # An S3-compatible server, such as http://seaweedfs.storage:8333.
  endpoint: ''
  # A Secret with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Leave it empty with IRSA or Pod Identity.
  existingSecret: ''

# The login to a REST catalogue, which settings.catalog.rest names. Only the controller and `helm test` get it.
catalog:
  # A Secret with SPARKIFY_CATALOG_REST_TOKEN, or with SPARKIFY_CATALOG_REST_CLIENT_ID and
  # SPARKIFY_CATALOG_REST_CLIENT_SECRET. A token or clientSecret in the settings is moved to the chart's own Secret.
  existingSecret: ''

serviceAccount:
  create: true
  # The release's full name when empty, also when create is false.
  name: ''
  # For IRSA: { eks.amazonaws.com/role-arn: ... }
  annotations: {}
rbac:
  create: true

controller:
  resources:
    requests: { cpu: 250m, memory: 256Mi }
    limits: { memory: 1Gi }
  # The most that its JavaScript heap may take, in MiB. With 0, Node allows it about half of the limit, which is enough
  # for a night on 100 TB. To write every partition of such a lake again, as for a new column or a repair, give a limit
  # of 2Gi and 1536 here. SQL checks get what it leaves. It is added to a NODE_OPTIONS in extraEnv, and hides one in
  # extraEnvFrom.
  heapMib: 0
  # For the controller alone, on top of the shared values below.
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ''
  podLabels: {}
  podAnnotations: {}

worker:
  # Pods at a time.
  parallelism: 4
  # The most indexes in one Job. Each takes an even share of the work.
  maxTasks: 16
  # Retries of each index. An eviction costs none.
  retries: 3
  # The run fails when no pod of a Job has worked or been able to start for this long. Time in a queue does not count.
  startTimeoutSeconds: 300
  # How long the controller waits for an API server that is away.
  apiOutageSeconds: 120
  # Leave a failed Job of workers for a day, with its pods' logs.
  keepFailedJobs: false
  # The same build under another name, such as a mirror's. The controller's image when empty.
  image: ''
  resources:
    requests: { cpu: '1', memory: 512Mi }
    limits: { memory: 512Mi }
  # For workers alone, on top of the shared values below. The labels also go on their Jobs.
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ''
  podLabels: {}
  podAnnotations: {}

metrics:
  # The address of a Prometheus Pushgateway.
  pushgateway: ''
  # Alerts for the Prometheus Operator.
  prometheusRule:
    enabled: false
    # For the rule itself, so that a Prometheus selects it.
    labels: {}
    # For each alert, to route it.
    alertLabels: {}
    # Two hours over a day, for a nightly run that takes longer than the one before.
    staleRunSeconds: 93600
    staleDrainSeconds: 3600
    # The age of the newest published play, which is over a day before each nightly run. 0 turns this alert off.
    stalePlaysSeconds: 216000
    # On one topic, for half an hour.
    lagMessages: 100000
    rejectRatio: 0.01

sidecars:
  # Each pod sends a POST to these as it ends, so that a sidecar does not keep it running. Istio's and Linkerd's:
  quitUrls:
    - http://127.0.0.1:15020/quitquitquit
    - http://127.0.0.1:4191/shutdown

networkPolicy:
  enabled: false
  # Rules for what may come in. Nothing needs to.
  ingress: []
  # Rules for what may go out, besides DNS. Everything may when this is empty.
  egress: []

# These reach every pod of the job, workers included.
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ''
podLabels: {}
podAnnotations: {}
# A variable here takes the place of the chart's own. A password in one is moved to the chart's Secret.
extraEnv: []
extraEnvFrom: []
extraVolumes: []
extraVolumeMounts: []
# The sizeLimit of each emptyDir that has none. SQL checks copy the table files that they read into one.
scratchSize: 20Gi
# The image runs as 1000:1000, or as any user that the cluster gives it.
podSecurityContext:
  runAsNonRoot: true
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
  # When 0, a drain has 14 minutes on a schedule as frequent as the default, and else until the next one is due.
  activeDeadlineSeconds: 0
  # Adds the suspended CronJob NAME-rebuild, from which `kubectl create job` starts `drain --rebuild`.
  rebuild: false
  # Required when enabled:
  # brokers: kafka-0.kafka:9092,kafka-1.kafka:9092
  # raw: s3://sparkify-raw
  # clean: s3://sparkify-clean
  tls:
    enabled: false
    # A Secret with the brokers' authority, and with a certificate and its key when clientCertificate is true.
    existingSecret: ''
    clientCertificate: false
    certKey: tls.crt
    keyKey: tls.key
    # A Secret with the authority, when that is kept apart.
    caSecret: ''
    # Empty to trust the public authorities.
    caKey: ca.crt
  sasl:
    # none, PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM.
    mechanism: none
    # Lets PLAIN and OAUTHBEARER send their secret without TLS, as in a mesh that encrypts.
    allowPlaintext: false
    # A Secret with the user and the password, or with the client id and secret for tokenEndpoint.
    existingSecret: ''
    usernameKey: username
    passwordKey: password
    # The user, when the Secret does not hold it.
    username: ''
    # For OAUTHBEARER: a file from extraVolumes that holds a token, or an endpoint that gives one.
    tokenFile: ''
    tokenEndpoint: ''
    scope: ''
    # For AWS_MSK_IAM. aws.region when empty.
    region: ''
  resources:
    requests: { cpu: 500m, memory: 512Mi }
    limits: { memory: 512Mi }
  # For the drain alone, on top of the shared values above.
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ''
  podLabels: {}
  podAnnotations: {}

# A throwaway S3 server, generated input and a first run. It takes the place of input, output and aws.
demo:
  enabled: false
  image: chrislusf/seaweedfs:4.18
  events: 20000
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { memory: 1Gi }
