image:
  # Build it with deploy/Dockerfile, and push it to a registry of yours.
  repository: rotorwatch
  # The chart's appVersion if empty.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

objects:
  # Required: s3://bucket/prefix, gs://bucket/prefix or az://container/prefix.
  url: ""
  # Such as AWS_REGION or AWS_ENDPOINT.
  env: {}
  # A Secret of further variables, such as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Workload identity needs none.
  existingSecret: ""

nats:
  # Such as nats://nats:4222. With neither this nor a Secret, trainers ask the registry for their jobs.
  url: ""
  # A Secret whose key `url` holds an address with a password in it.
  existingSecret: ""

# What the registry needs to send notifications. `rotorwatch notifications add` makes the channels.
notifications:
  # Where readers of a message reach the console, such as https://rotorwatch.example.com. Every channel needs it.
  publicUrl: ""
  smtp:
    # smtps://host:465 for TLS, smtp://host:587 for STARTTLS, or smtp+plain://host:25 for neither.
    url: ""
    from: ""
    # A Secret with the keys `username` and `password`, if the server asks for a login.
    existingSecret: ""
    # Authorities to trust besides the system's: a file that registry.extraVolumeMounts provides.
    caFile: ""

auth:
  # A Secret whose key `service-token` holds what `rotorwatch tokens generate` prints. If empty, the chart makes one.
  existingSecret: ""
  # Raise it to replace the token that the chart made. No pod restarts.
  rotation: 0

tls:
  # Turn it off only if a service mesh encrypts instead.
  enabled: true
  # A Secret with tls.crt, tls.key and ca.crt, good for servers and clients. If empty, the chart makes one for ten years.
  existingSecret: ""
  # Further DNS names or IP addresses for the certificate that the chart makes.
  extraNames: []
  # Raise it to replace the authority and the certificate that the chart made. No pod restarts.
  rotation: 0

backup:
  # Where backups go, outside objects.url and with the same credentials: a bucket's URL, or a folder that
  # the top-level extraVolumeMounts provides, so that a restore sees it too.
  # None are taken if empty.
  url: ""
  # In UTC.
  schedule: "17 2 * * *"
  keep: 7
  # Leave out artifacts and history, for an object store that has backups of its own.
  recordsOnly: false
  timeoutHours: 12
  # A registry or detector whose volume is empty fills it from the newest backup before it starts.
  restore: true
  resources:
    requests: {cpu: 250m, memory: 256Mi}
    limits: {memory: 1Gi}
  # The registry's if empty.
  nodeSelector: {}
  tolerations: []

# Each runs `rotorwatch feed` with a volume of its own. Only `farm`, `source` and `tokenSecret` are required.
feeds: {}
#  north:
#    farm: north
#    # A bucket's URL, mqtt://host, mqtts://host, or a folder that extraVolumeMounts provides.
#    source: mqtts://broker.example.com
#    # A Secret whose key `token` holds a token of the role `ingest`.
#    tokenSecret: north-token
#    # A Secret of variables, such as ROTORWATCH_MQTT_USER and ROTORWATCH_MQTT_PASSWORD, or a bucket's keys.
#    existingSecret: ""
#    # For workload identity.
#    serviceAccountName: ""
#    topics: ["north/{turbine}/{signal}"]
#    # The text of a mapping file.
#    mapping: ""
#    extraArgs: [--timezone=Europe/Paris]
#    storage: {size: 5Gi, className: ""}
#    resources: {requests: {cpu: 100m, memory: 256Mi}, limits: {memory: 2Gi}}
#    # The registry's if empty.
#    nodeSelector: {}
#    tolerations: []

# Two Jobs make and rotate the Secrets, and grow the volumes. They take podLabels and podAnnotations too.
hooks:
  # Without them, provide both Secrets, and leave storage.size as it is.
  enabled: true
  # How long a changed Secret takes to reach every pod. A rotation waits so long twice.
  propagationSeconds: 120
  # The registry's if empty.
  nodeSelector: {}
  tolerations: []

# For every pod, though the hooks get only the labels and annotations. Each service, each feed and `backup` takes the
# same five keys, which add to these.
podLabels: {}
podAnnotations: {}
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

log: info

serviceAccount:
  # For workload identity.
  annotations: {}

registry:
  # How many days to keep status events, jobs and the audit log. 0 is for good, and null the service's default.
  eventDays: null
  jobDays: null
  auditDays: null
  # Start with an empty volume on a store that is in use. Only for a lost volume that has no backup; unset it afterwards.
  adoptStore: false
  # The size can be raised, if the storage class allows expansion.
  storage: {size: 10Gi, className: ""}
  resources:
    requests: {cpu: 500m, memory: 1Gi}
    limits: {memory: 2Gi}
  extraArgs: []
  nodeSelector: {}
  tolerations: []

detector:
  # Farms stay where they are when this grows. Move a shard's farms away before you lower it.
  shards: 1
  # How much history to keep; for good if 0.
  historyDays: 0
  # How many days to keep the steps of alarms. 0 is for good, and null the service's default.
  alarmStepDays: null
  # As for the registry.
  adoptStore: false
  # For rows that wait while object storage is away. It must fit in the volume.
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
  # Each replica comes to hold every model, at about 0.3 MiB a turbine.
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
    # Of the image that deploy/Dockerfile.cuda builds. The usual tag and `-cuda` if empty.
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
    # With tls.enabled the console speaks HTTPS, which most controllers must be told here.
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
  # Who may reach the API and the console, and who the metrics. By default, the pods of this namespace.
  clients: [{podSelector: {}}]
  monitors: [{podSelector: {}}]
  # Where registry, trainers, detectors, backups and feeds may go: object storage, NATS, webhooks, the mail server,
  # Slack, Teams and the feeds' sources. By default, anywhere.
  egress: [{}]
  # Where the hooks may go, which must include the Kubernetes API. By default, anywhere.
  apiServer: [{}]
