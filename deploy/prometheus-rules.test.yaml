# Run these tests with: promtool test rules deploy/prometheus-rules.test.yaml
rule_files: [prometheus-rules.yaml]
evaluation_interval: 5m
tests:
  - name: a healthy system with brief troubles is quiet for two days
    interval: 5m
    input_series:
      - {series: 'up{instance="registry"}', values: 1+0x576}
      - {series: 'up{instance="shard-0"}', values: 1+0x576}
      - {series: 'up{instance="shard-1"}', values: 1+0x576}
      - {series: 'up{instance="inference"}', values: 1+0x576}
      - {series: 'up{instance="trainer"}', values: 1+0x576}
      - {series: 'up{instance="console"}', values: 1+0x576}
      - {series: 'up{instance="another-program"}', values: 0+0x576}
      - {series: 'rotorwatch_check_passing{check="store_owner", instance="registry"}', values: 1+0x576}
      - {series: 'rotorwatch_check_passing{check="registry_disk", instance="registry"}', values: 1+0x576}
      - {series: 'rotorwatch_check_passing{check="object_storage", instance="registry"}', values: 1+0x576}
      - {series: 'rotorwatch_check_passing{check="object_storage", instance="trainer"}', values: 1+0x99 0 1+0x475}
      - {series: 'rotorwatch_jobs_queued{instance="registry"}', values: 0+0x99 3+0x23 0+0x452}
      - {series: 'rotorwatch_jobs_running{instance="registry"}', values: 0+0x99 1+0x23 0+0x452}
      - {series: 'rotorwatch_farms_failing{instance="registry"}', values: 0+0x576}
      - {series: 'rotorwatch_channels_failing{instance="registry"}', values: 0+0x99 1 1 0+0x474}
      - {series: 'rotorwatch_feeds_failing{instance="registry"}', values: 0+0x99 1 1 0+0x474}
      - {series: 'rotorwatch_last_backup_age_seconds{instance="registry"}', values: NaN NaN 0+300x287 0+300x287}
      - {series: 'rotorwatch_calls_total{method="GetFarm", code="Ok", instance="registry"}', values: 0+9x576}
      - {series: 'rotorwatch_calls_total{method="GetFarm", code="NotFound", instance="registry"}', values: 0+1x576}
      - {series: 'rotorwatch_rows_total{fate="stored", instance="shard-0"}', values: 0+50x576}
      - {series: 'rotorwatch_rows_total{fate="late", instance="shard-0"}', values: 0+0x576}
      - {series: 'rotorwatch_live_farms{instance="shard-0"}', values: 3+0x576}
      - {series: 'rotorwatch_longest_wait_for_rows_seconds{instance="shard-0"}', values: 590+0x576}
      - {series: 'rotorwatch_spool_bytes{instance="shard-0"}', values: 0+0x99 900 0+0x475}
      - {series: 'rotorwatch_monitoring_lag_seconds{instance="shard-0"}', values: 40+0x576}
      - {series: 'rotorwatch_silent_farms{instance="shard-0"}', values: 0+0x576}
      - {series: 'rotorwatch_silent_turbines{instance="shard-0"}', values: 0+0x576}
      - {series: 'rotorwatch_poorly_covered_turbines{instance="shard-0"}', values: 0+0x576}
      - {series: 'rotorwatch_farms_needing_replay{instance="shard-0"}', values: 0+0x576}
      - {series: 'rotorwatch_webhook_posts_total{outcome="taken", instance="shard-0"}', values: 0+1x576}
      - {series: 'rotorwatch_webhook_posts_total{outcome="failed", instance="shard-0"}', values: 0+0x99 1+0x476}
      # This shard has no farms yet. It restarts under a new address, and is counted twice for a moment.
      - {series: 'rotorwatch_rows_total{fate="stored", instance="shard-1"}', values: 0+0x576}
      - {series: 'rotorwatch_live_farms{instance="shard-1"}', values: 0+0x576}
      - {series: 'rotorwatch_spool_bytes{instance="shard-1"}', values: 0+0x200}
      - {series: 'rotorwatch_spool_bytes{instance="shard-1-again"}', values: _x200 0+0x376}
      - {series: 'rotorwatch_model_cache_models{instance="inference"}', values: 100+0x576}
      - {series: 'rotorwatch_model_cache_events_total{event="eviction", instance="inference"}', values: 0+1x576}
      - {series: 'rotorwatch_pages_total{outcome="served", instance="console"}', values: 0+1x576}
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[2d])
        eval_time: 2d
        exp_samples: []

  - name: a dead process fires for as long as it is dead, under any job name
    interval: 5m
    input_series:
      - {series: 'up{job="pods", instance="dead"}', values: 1 1 0+0x576}
      - {series: 'rotorwatch_check_passing{job="pods", check="registry", instance="dead"}', values: 1 1 stale}
      - {series: 'up{job="pods", instance="alive"}', values: 1+0x576}
      - {series: 'rotorwatch_check_passing{job="pods", check="registry", instance="alive"}', values: 1+0x576}
      - {series: 'up{job="pods", instance="another-program"}', values: 0+0x576}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="RotorwatchServiceDown", alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - {labels: '{instance="dead"}', value: 1}
      - expr: count by (instance) (ALERTS{alertname="RotorwatchServiceDown", alertstate="firing"})
        eval_time: 2d
        exp_samples:
          - {labels: '{instance="dead"}', value: 1}

  - name: a pod of the chart that has never started fires
    interval: 5m
    input_series:
      - {series: 'up{app_kubernetes_io_name="rotorwatch", instance="crashing"}', values: 0 0 0}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="RotorwatchServiceDown", alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{instance="crashing"}', value: 1}

  - name: each service is missed when its series vanish, though another installation has it
    interval: 5m
    input_series:
      - {series: 'rotorwatch_jobs_queued{namespace="north", instance="registry"}', values: 0+0x5 stale}
      - {series: 'rotorwatch_spool_bytes{namespace="north", instance="detector"}', values: 0+0x5 stale}
      - {series: 'rotorwatch_model_cache_models{namespace="north", instance="inference"}', values: 0+0x5 stale}
      - {series: 'rotorwatch_pages_total{namespace="north", outcome="served", instance="console"}', values: 0+0x5 stale}
      - {series: 'rotorwatch_check_passing{namespace="north", check="object_storage", instance="trainer"}', values: 1+0x5 stale}
      - {series: 'rotorwatch_jobs_queued{namespace="south", instance="other-registry"}', values: 0+0x12}
    promql_expr_test:
      - expr: count by (namespace, service) (ALERTS{alertname="RotorwatchServiceMissing", alertstate="firing"})
        eval_time: 20m
        exp_samples: []
      - expr: count by (namespace, service) (ALERTS{alertname="RotorwatchServiceMissing", alertstate="firing"})
        eval_time: 45m
        exp_samples:
          - {labels: '{namespace="north", service="registry"}', value: 1}
          - {labels: '{namespace="north", service="detector"}', value: 1}
          - {labels: '{namespace="north", service="inference"}', value: 1}
          - {labels: '{namespace="north", service="console"}', value: 1}
          - {labels: '{namespace="north", service="trainer"}', value: 1}

  - name: a trainer is missed while the other users of the store live
    interval: 5m
    input_series:
      - {series: 'rotorwatch_check_passing{check="object_storage", instance="trainer"}', values: 1+0x5 stale}
      - {series: 'rotorwatch_check_passing{check="object_storage", instance="registry"}', values: 1+0x12}
      - {series: 'rotorwatch_check_passing{check="object_storage", instance="detector"}', values: 1+0x12}
      - {series: 'rotorwatch_jobs_queued{instance="registry"}', values: 0+0x12}
      - {series: 'rotorwatch_spool_bytes{instance="detector"}', values: 0+0x12}
      - {series: 'rotorwatch_model_cache_models{instance="inference"}', values: 0+0x12}
    promql_expr_test:
      - expr: count by (service) (ALERTS{alertname="RotorwatchServiceMissing", alertstate="firing"})
        eval_time: 45m
        exp_samples:
          - {labels: '{service="trainer"}', value: 1}

  - name: the essential services are missed even if they were never seen
    interval: 5m
    input_series:
      - {series: 'up{instance="another-program"}', values: 1 1 1}
    promql_expr_test:
      - expr: count by (service) (ALERTS{alertname="RotorwatchServiceMissing", alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{service="registry"}', value: 1}
          - {labels: '{service="detector"}', value: 1}
          - {labels: '{service="inference"}', value: 1}

  - name: one shard of two vanishes
    interval: 5m
    input_series:
      - {series: 'rotorwatch_spool_bytes{instance="shard-0"}', values: 0+0x48}
      - {series: 'rotorwatch_spool_bytes{instance="shard-1"}', values: 0+0x23 stale}
    promql_expr_test:
      - expr: count by (service) (ALERTS{alertname="RotorwatchShardMissing", alertstate="firing"})
        eval_time: 1h
        exp_samples: []
      - expr: count by (service) (ALERTS{alertname="RotorwatchShardMissing", alertstate="firing"})
        eval_time: 3h
        exp_samples:
          - {labels: '{service="detector"}', value: 1}

  - name: a silent shard beside a busy one
    interval: 5m
    input_series:
      - {series: 'rotorwatch_rows_total{fate="stored", instance="busy"}', values: 0+50x24}
      - {series: 'rotorwatch_live_farms{instance="busy"}', values: 3+0x24}
      - {series: 'rotorwatch_rows_total{fate="stored", instance="silent"}', values: 0+50x5 250+0x18}
      - {series: 'rotorwatch_live_farms{instance="silent"}', values: 1+0x24}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="RotorwatchNoRows", alertstate="firing"})
        eval_time: 1h
        exp_samples: []
      - expr: count by (instance) (ALERTS{alertname="RotorwatchNoRows", alertstate="firing"})
        eval_time: 2h
        exp_samples:
          - {labels: '{instance="silent"}', value: 1}

  - name: one farm without rows on a busy shard
    interval: 5m
    input_series:
      - {series: 'rotorwatch_rows_total{fate="stored", instance="shard-0"}', values: 0+50x16}
      - {series: 'rotorwatch_live_farms{instance="shard-0"}', values: 3+0x16}
      - {series: 'rotorwatch_longest_wait_for_rows_seconds{instance="shard-0"}', values: 0+300x16}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="RotorwatchNoRows", alertstate="firing"})
        eval_time: 1h
        exp_samples: []
      - expr: count by (instance) (ALERTS{alertname="RotorwatchNoRows", alertstate="firing"})
        eval_time: 80m
        exp_samples:
          - {labels: '{instance="shard-0"}', value: 1}

  - name: a silent farm among a shard's busy ones
    interval: 5m
    input_series:
      - {series: 'rotorwatch_rows_total{fate="stored", instance="shard-0"}', values: 0+50x3}
      - {series: 'rotorwatch_live_farms{instance="shard-0"}', values: 3+0x3}
      - {series: 'rotorwatch_silent_farms{instance="shard-0"}', values: 0 1 1 1}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="RotorwatchFarmSilent", alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - {labels: '{instance="shard-0"}', value: 1}

  - name: each kind of blind spot
    interval: 5m
    input_series:
      - {series: 'rotorwatch_silent_turbines{instance="silent-turbines"}', values: 1+0x13}
      - {series: 'rotorwatch_poorly_covered_turbines{instance="silent-turbines"}', values: 0+0x13}
      - {series: 'rotorwatch_farms_needing_replay{instance="silent-turbines"}', values: 0+0x13}
      - {series: 'rotorwatch_silent_turbines{instance="poorly-covered-turbines"}', values: 0+0x13}
      - {series: 'rotorwatch_poorly_covered_turbines{instance="poorly-covered-turbines"}', values: 1+0x13}
      - {series: 'rotorwatch_farms_needing_replay{instance="poorly-covered-turbines"}', values: 0+0x13}
      - {series: 'rotorwatch_silent_turbines{instance="farms-needing-replay"}', values: 0+0x13}
      - {series: 'rotorwatch_poorly_covered_turbines{instance="farms-needing-replay"}', values: 0+0x13}
      - {series: 'rotorwatch_farms_needing_replay{instance="farms-needing-replay"}', values: 1+0x13}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="RotorwatchNotWatched", alertstate="firing"})
        eval_time: 65m
        exp_samples:
          - {labels: '{instance="silent-turbines"}', value: 1}
          - {labels: '{instance="poorly-covered-turbines"}', value: 1}
          - {labels: '{instance="farms-needing-replay"}', value: 1}

  - name: monitoring falls behind
    interval: 5m
    input_series:
      - {series: 'rotorwatch_monitoring_lag_seconds{instance="shard-0"}', values: 900+300x4}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="RotorwatchMonitoringBehind", alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{instance="shard-0"}', value: 1}

  - name: rows wait for object storage
    interval: 5m
    input_series:
      - {series: 'rotorwatch_spool_bytes{instance="shard-0"}', values: 0+900x5}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="RotorwatchRowsSpooling", alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - {labels: '{instance="shard-0"}', value: 1}

  - name: failing checks
    interval: 5m
    input_series:
      - {series: 'rotorwatch_check_passing{check="nats", instance="trainer"}', values: 0 0 0}
      - {series: 'rotorwatch_check_passing{check="detector_disk", instance="shard-0"}', values: 0 0 0}
      - {series: 'rotorwatch_check_passing{check="store_owner", instance="registry"}', values: 0 0 0}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="RotorwatchCheckFailing", alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{instance="trainer"}', value: 1}
          - {labels: '{instance="shard-0"}', value: 1}
          - {labels: '{instance="registry"}', value: 1}
      - expr: count by (instance) (ALERTS{alertname="RotorwatchDiskFull", alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{instance="shard-0"}', value: 1}
      - expr: count by (instance) (ALERTS{alertname="RotorwatchStoreOwnerMismatch", alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{instance="registry"}', value: 1}

  - name: backups stop, or never begin
    interval: 5m
    input_series:
      - {series: 'rotorwatch_last_backup_age_seconds{instance="stopped"}', values: 0+300x480}
      - {series: 'rotorwatch_last_backup_age_seconds{instance="never"}', values: NaN+0x480}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="RotorwatchBackupsStopped", alertstate="firing"})
        eval_time: 30h
        exp_samples: []
      - expr: count by (instance) (ALERTS{alertname="RotorwatchBackupsStopped", alertstate="firing"})
        eval_time: 37h
        exp_samples:
          - {labels: '{instance="stopped"}', value: 1}
      - expr: count by (instance) (ALERTS{alertname="RotorwatchNeverBackedUp", alertstate="firing"})
        eval_time: 30h
        exp_samples: []
      - expr: count by (instance) (ALERTS{alertname="RotorwatchNeverBackedUp", alertstate="firing"})
        eval_time: 37h
        exp_samples:
          - {labels: '{instance="never"}', value: 1}

  - name: calls fail on the server
    interval: 5m
    input_series:
      - {series: 'rotorwatch_calls_total{method="Ingest", code="Internal", instance="shard-0"}', values: 0+1x4}
    promql_expr_test:
      - expr: count by (method) (ALERTS{alertname="RotorwatchCallsFailing", alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{method="Ingest"}', value: 1}

  - name: models are evicted at every tick
    interval: 5m
    input_series:
      - {series: 'rotorwatch_model_cache_models{instance="inference"}', values: 100+0x24}
      - {series: 'rotorwatch_model_cache_events_total{event="eviction", instance="inference"}', values: 0+60x24}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="RotorwatchModelCacheTooSmall", alertstate="firing"})
        eval_time: 2h
        exp_samples:
          - {labels: '{instance="inference"}', value: 1}

  - name: no trainer takes the jobs
    interval: 5m
    input_series:
      - {series: 'rotorwatch_jobs_queued{instance="registry"}', values: 2+0x8}
      - {series: 'rotorwatch_jobs_running{instance="registry"}', values: 0+0x8}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="RotorwatchJobsWaiting", alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - {labels: '{instance="registry"}', value: 1}

  - name: a training has failed
    interval: 5m
    input_series:
      - {series: 'rotorwatch_farms_failing{instance="registry"}', values: 1+0x3}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="RotorwatchTrainingFailed", alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - {labels: '{instance="registry"}', value: 1}

  - name: a webhook keeps failing
    interval: 5m
    input_series:
      - {series: 'rotorwatch_webhook_posts_total{outcome="failed", instance="shard-0"}', values: 0+2x10}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="RotorwatchWebhooksFailing", alertstate="firing"})
        eval_time: 50m
        exp_samples:
          - {labels: '{instance="shard-0"}', value: 1}

  - name: a feed keeps failing
    interval: 5m
    input_series:
      - {series: 'rotorwatch_feeds_failing{instance="registry"}', values: 1+0x10}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="RotorwatchFeedsFailing", alertstate="firing"})
        eval_time: 35m
        exp_samples:
          - {labels: '{instance="registry"}', value: 1}

  - name: a notification channel keeps failing
    interval: 5m
    input_series:
      - {series: 'rotorwatch_channels_failing{instance="registry"}', values: 1+0x10}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="RotorwatchNotificationsFailing", alertstate="firing"})
        eval_time: 35m
        exp_samples:
          - {labels: '{instance="registry"}', value: 1}
