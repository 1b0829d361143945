groups:
  - name: rotorwatch
    rules:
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
      - alert: RotorwatchNoRows
        expr: sum(increase(rotorwatch_rows_total{fate="stored"}[1h])) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "No rows have arrived for an hour."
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
