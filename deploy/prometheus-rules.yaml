# docs/runbook.md gives each alert's cause and fix. prometheus-rules.test.yaml shows when each alert fires.
groups:
  - name: rotorwatch
    rules:
      # Each service is identified by a metric that only it exports, so the scrape jobs may have any name.
      # The `namespace` label, if there is one, distinguishes installations.
      - record: rotorwatch:processes
        expr: count by (namespace) (rotorwatch_jobs_queued)
        labels: {service: registry}
      - record: rotorwatch:processes
        expr: count by (namespace) (rotorwatch_spool_bytes)
        labels: {service: detector}
      - record: rotorwatch:processes
        expr: count by (namespace) (rotorwatch_model_cache_models)
        labels: {service: inference}
      - record: rotorwatch:processes
        expr: count by (namespace) (count without (outcome) (rotorwatch_pages_total))
        labels: {service: console}
      # No metric is unique to trainers. A trainer is a process that uses the object store, and is neither a
      # registry nor a detector.
      - record: rotorwatch:processes
        expr: |
          count by (namespace) (
            rotorwatch_check_passing{check="object_storage"}
            unless on (job, instance) rotorwatch_jobs_queued
            unless on (job, instance) rotorwatch_spool_bytes
          )
        labels: {service: trainer}

      # A scrape target belongs to Rotorwatch if it has the chart's label, or exported Rotorwatch's metrics in the
      # last day. The last term keeps the alert firing once those metrics are more than a day old.
      - alert: RotorwatchServiceDown
        expr: |
          up == 0 and on (job, instance) (
            up{app_kubernetes_io_name="rotorwatch"}
            or count by (job, instance) (last_over_time(rotorwatch_check_passing[1d]))
            or ALERTS{alertname="RotorwatchServiceDown"}
          )
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer its scrapes."
      # Trainers and the console are optional, so their absence is reported only for a day after they were last seen.
      - alert: RotorwatchServiceMissing
        expr: |
          (max_over_time(rotorwatch:processes[1d]) unless rotorwatch:processes)
          or on (service) absent(rotorwatch:processes{service="registry"})
          or on (service) absent(rotorwatch:processes{service="detector"})
          or on (service) absent(rotorwatch:processes{service="inference"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No process of the {{ $labels.service }} service gives metrics."
      # This uses a quantile instead of the maximum, because a restarted detector may be counted twice for some minutes.
      - alert: RotorwatchShardMissing
        expr: |
          rotorwatch:processes{service="detector"}
          < quantile_over_time(0.9, rotorwatch:processes{service="detector"}[1d])
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Fewer detectors give metrics than before. `rotorwatch shards list` says which is away."
      - alert: RotorwatchMonitoringBehind
        expr: rotorwatch_monitoring_lag_seconds > 1200
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "A farm's rows have waited over 20 minutes to be monitored. The detector's log names the farm and the cause."
      - alert: RotorwatchRowsSpooling
        expr: rotorwatch_spool_bytes > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Object storage is away, and rows wait on the detector's disk."
      # The first term fires if any one farm gets no rows, however busy the shard's other farms are. A restart
      # resets that timer, so the second term also fires if a shard stores no rows at all.
      - alert: RotorwatchNoRows
        expr: |
          rotorwatch_longest_wait_for_rows_seconds > 3600
          or on (job, instance) (
            increase(rotorwatch_rows_total{fate="stored"}[1h]) == 0
            unless on (job, instance) rotorwatch_live_farms == 0
          )
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A live farm of {{ $labels.instance }} has been sent no rows for an hour."
      - alert: RotorwatchFarmSilent
        expr: rotorwatch_silent_farms > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "A live farm has stopped sending rows. `rotorwatch status` says which."
      - alert: RotorwatchNotWatched
        expr: rotorwatch_silent_turbines + rotorwatch_poorly_covered_turbines + rotorwatch_farms_needing_replay > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "A turbine is silent or mostly not charted, or a farm needs a replay. `rotorwatch status` says which."
      - alert: RotorwatchCheckFailing
        expr: rotorwatch_check_passing == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The check {{ $labels.check }} fails on {{ $labels.instance }}."
      - alert: RotorwatchDiskFull
        expr: rotorwatch_check_passing{check=~".*_disk"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses writes. Make room on its volume."
      - alert: RotorwatchStoreOwnerMismatch
        expr: rotorwatch_check_passing{check=~".*store_owner"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The object store of {{ $labels.instance }} belongs to another registry or detector."
      # The next two alerts assume that a backup is taken once a day.
      - alert: RotorwatchBackupsStopped
        expr: rotorwatch_last_backup_age_seconds > 36 * 3600
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The last backup is over 36 hours old."
      # The age is NaN until the first backup, and only NaN differs from itself.
      - alert: RotorwatchNeverBackedUp
        expr: rotorwatch_last_backup_age_seconds != rotorwatch_last_backup_age_seconds
        for: 36h
        labels: {severity: warning}
        annotations:
          summary: "No backup has ever been taken, so a lost volume could not be restored."
      - alert: RotorwatchCallsFailing
        expr: sum by (method) (increase(rotorwatch_calls_total{code=~"Internal|DataLoss"}[15m])) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Calls of {{ $labels.method }} fail on the server."
      - alert: RotorwatchModelCacheTooSmall
        expr: increase(rotorwatch_model_cache_events_total{event="eviction"}[1h]) > ignoring (event) rotorwatch_model_cache_models
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Models are loaded again at every tick. Raise --model-memory."
      - alert: RotorwatchJobsWaiting
        expr: rotorwatch_jobs_queued > 0 and rotorwatch_jobs_running == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Jobs wait, and no trainer takes them."
      - alert: RotorwatchTrainingFailed
        expr: rotorwatch_farms_failing > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A farm's last training failed. `rotorwatch status` says why."
      - alert: RotorwatchWebhooksFailing
        expr: increase(rotorwatch_webhook_posts_total{outcome="failed"}[15m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "A webhook does not take its alarms. `rotorwatch webhooks list` says why."
      - alert: RotorwatchFeedsFailing
        expr: rotorwatch_feeds_failing > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "A feed is silent or held up, or has set something aside. `rotorwatch feeds list` says why."
      - alert: RotorwatchNotificationsFailing
        expr: rotorwatch_channels_failing > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "A notification channel does not take its messages. `rotorwatch notifications list` says why."
