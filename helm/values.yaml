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

auth:
  # A Secret whose key `service-token` holds what `rotorwatch tokens generate` prints. If empty, the chart makes one.
  existingSecret: ""

tls:
  # Turn it off only if a service mesh encrypts instead.
  enabled: true
  # A Secret with tls.crt, tls.key and ca.crt, good for servers and clients. If empty, the chart makes one for ten years.
  existingSecret: ""
  # Further names for the certificate that the chart makes.
  extraNames: []

log: info

serviceAccount:
  # For workload identity.
  annotations: {}

registry:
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
  # Where registry, trainers and detectors may go: object storage, NATS and webhooks. By default, anywhere.
  egress: [{}]
