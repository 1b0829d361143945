image:
  # Build the image with deploy/Dockerfile, and push it to your container registry.
  repository: rotorwatch
  # The image's tag. If empty, the chart's appVersion is used.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# The object store that holds rows and models.
objects:
  # The store's URL, which is required: s3://bucket/prefix, gs://bucket/prefix or az://container/prefix.
  url: ""
  # Environment variables for the store's client, such as AWS_REGION or AWS_ENDPOINT.
  env: {}
  # The name of a Secret with more environment variables, such as AWS_ACCESS_KEY_ID and
  # AWS_SECRET_ACCESS_KEY. It is not needed with workload identity.
  existingSecret: ""

# An optional NATS server, which tells trainers about new jobs. If neither `url` nor `existingSecret`
# is set, trainers ask the registry for their jobs.
nats:
  # The server's URL, such as nats://nats:4222.
  url: ""
  # The name of a Secret whose key `url` holds the URL. Use it if the URL contains a password.
  existingSecret: ""

# The registry's settings for notifications. Create channels with `rotorwatch notifications add`.
notifications:
  # The address at which recipients reach the console, such as https://rotorwatch.example.com.
  # Every channel needs it.
  publicUrl: ""
  smtp:
    # The mail server: smtps://host:465 for TLS, smtp://host:587 for STARTTLS, or
    # smtp+plain://host:25 for no encryption.
    url: ""
    # The sender's address. It is required if `url` is set.
    from: ""
    # The name of a Secret with the keys `username` and `password`, if the server needs a login.
    existingSecret: ""
    # The path of a PEM file of certificate authorities to trust, in addition to the system's.
    # Mount the file with registry.extraVolumeMounts.
    caFile: ""

# The service token, with which Rotorwatch's services identify themselves to each other.
auth:
  # The name of a Secret whose key `service-token` holds the output of `rotorwatch tokens generate`.
  # If empty, the chart creates the Secret.
  existingSecret: ""
  # Increase this number to replace the token that the chart created. No pod restarts.
  rotation: 0

tls:
  # Turn TLS off only if a service mesh encrypts the traffic instead.
  enabled: true
  # The name of a Secret with tls.crt, tls.key and ca.crt. The certificate must be valid for both
  # servers and clients. If empty, the chart creates one that is valid for ten years.
  existingSecret: ""
  # Additional DNS names or IP addresses for the certificate that the chart creates.
  extraNames: []
  # Increase this number to replace the certificate authority and the certificate that the chart
  # created. No pod restarts.
  rotation: 0

backup:
  # Where backups are stored: a bucket's URL or a folder. If empty, no backups are taken.
  # A bucket's URL must lie outside objects.url, and is accessed with the same credentials.
  # Mount a folder with the top-level extraVolumeMounts, so that a restore can read it too.
  url: ""
  # When backups are taken, as a cron expression in UTC.
  schedule: "17 2 * * *"
  # The number of backups to keep.
  keep: 7
  # If true, backups leave out artifacts and history. Use it if the object store has its own backups.
  recordsOnly: false
  # A backup that takes longer than this is stopped.
  timeoutHours: 12
  # If true, a registry or detector with an empty volume restores the newest backup before it starts.
  restore: true
  resources:
    requests: {cpu: 250m, memory: 256Mi}
    limits: {memory: 1Gi}
  # If empty, the registry's nodeSelector and tolerations are used.
  nodeSelector: {}
  tolerations: []

# The feeds to run, by name. Each runs `rotorwatch feed` with its own volume. Only `farm`, `source`
# and `tokenSecret` are required.
feeds: {}
#  north:
#    farm: north
#    # The source: a bucket's URL, mqtt://host, mqtts://host, or a folder from extraVolumeMounts.
#    source: mqtts://broker.example.com
#    # The name of a Secret whose key `token` holds a token with the role `ingest`.
#    tokenSecret: north-token
#    # The name of a Secret with environment variables, such as ROTORWATCH_MQTT_USER and
#    # ROTORWATCH_MQTT_PASSWORD, or a bucket's keys.
#    existingSecret: ""
#    # The service account to run as, for workload identity.
#    serviceAccountName: ""
#    # The MQTT topics to subscribe to.
#    topics: ["north/{turbine}/{signal}"]
#    # The text of a mapping file.
#    mapping: ""
#    extraArgs: [--timezone=Europe/Paris]
#    storage: {size: 5Gi, className: ""}
#    resources: {requests: {cpu: 100m, memory: 256Mi}, limits: {memory: 2Gi}}
#    # If empty, the registry's nodeSelector and tolerations are used.
#    nodeSelector: {}
#    tolerations: []

# The two hook Jobs, which create and rotate the Secrets, and expand the volumes. You can also set
# podLabels and podAnnotations here.
hooks:
  # If false, you must set auth.existingSecret and, with TLS, tls.existingSecret. You must also not
  # change any storage.size.
  enabled: true
  # The time that a changed Secret needs to reach every pod. A rotation waits this long twice.
  propagationSeconds: 120
  # If empty, the registry's nodeSelector and tolerations are used.
  nodeSelector: {}
  tolerations: []

# These five settings apply to every pod, except that the hooks get only the labels and annotations.
# Each service, each feed and `backup` accepts the same five keys, whose values are added to these.
podLabels: {}
podAnnotations: {}
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

# The log level.
log: info

serviceAccount:
  # Annotations for the service account, such as those for workload identity.
  annotations: {}

registry:
  # The number of days to keep status events, jobs and the audit log. 0 keeps them forever, and null
  # uses the service's default.
  eventDays: null
  jobDays: null
  auditDays: null
  # If true, the registry may start with an empty volume on an object store that is already in use.
  # Set it only after losing a volume that has no backup, and unset it afterwards.
  adoptStore: false
  # The registry's volume. You can increase its size later, if the storage class allows expansion.
  storage: {size: 10Gi, className: ""}
  resources:
    requests: {cpu: 500m, memory: 1Gi}
    limits: {memory: 2Gi}
  extraArgs: []
  nodeSelector: {}
  tolerations: []

detector:
  # The number of detector processes. Adding shards does not move existing farms. Before you remove a
  # shard, move its farms to other shards.
  shards: 1
  # The number of days of history to keep. 0 keeps it forever.
  historyDays: 0
  # The number of days to keep alarm steps. 0 keeps them forever, and null uses the service's default.
  alarmStepDays: null
  # If true, a detector may start with an empty volume on an object store that is already in use.
  # Set it only after losing a volume that has no backup, and unset it afterwards.
  adoptStore: false
  # The size of the buffer on disk that holds rows while object storage is down. It must fit in the
  # volume.
  spoolMiB: 4096
  storage: {size: 20Gi, className: ""}
  resources:
    requests: {cpu: "1", memory: 2Gi}
    limits: {memory: 4Gi}
  extraArgs: []
  nodeSelector: {}
  tolerations: []

inference:
  replicas: 2
  # The memory for cached models. Each replica eventually loads every model, so allow enough for all
  # turbines. docs/speed.md gives the memory for each, under "Sizing 100,000 turbines".
  modelMemoryMiB: 3072
  autoscaling: {enabled: false, minReplicas: 2, maxReplicas: 8, cpuPercent: 70}
  resources:
    requests: {cpu: "1", memory: 1Gi}
    limits: {memory: 4Gi}
  extraArgs: []
  nodeSelector: {}
  tolerations: []

trainer:
  replicas: 1
  gpu:
    enabled: false
    # The tag of the image that deploy/Dockerfile.cuda builds. If empty, it is the usual tag followed
    # by `-cuda`.
    tag: ""
    resource: nvidia.com/gpu
    runtimeClassName: ""
  autoscaling: {enabled: false, minReplicas: 1, maxReplicas: 8, cpuPercent: 70}
  resources:
    requests: {cpu: "2", memory: 2Gi}
    limits: {memory: 8Gi}
  extraArgs: []
  nodeSelector: {}
  tolerations: []

console:
  replicas: 1
  autoscaling: {enabled: false, minReplicas: 1, maxReplicas: 4, cpuPercent: 70}
  ingress:
    enabled: false
    host: ""
    className: ""
    # With tls.enabled, the console serves HTTPS. Most ingress controllers need an annotation here to
    # connect to it that way.
    annotations: {}
    tlsSecret: ""
  resources:
    requests: {cpu: 250m, memory: 256Mi}
    limits: {memory: 1Gi}
  extraArgs: []
  nodeSelector: {}
  tolerations: []

networkPolicy:
  enabled: true
  # Who may connect to the API and the console. The default is every pod in this namespace.
  clients: [{podSelector: {}}]
  # Who may read the metrics. The default is every pod in this namespace.
  monitors: [{podSelector: {}}]
  # The egress rules for the registry, trainers, detectors, backups and feeds. They must allow object
  # storage, NATS, webhooks, the mail server, Slack, Teams and the feeds' sources, as far as you use
  # them. The default allows every destination.
  egress: [{}]
  # The egress rules for the hooks. They must allow the Kubernetes API. The default allows every
  # destination.
  apiServer: [{}]
