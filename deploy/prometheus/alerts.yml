# docs/operations.md says what to do about each. No rule depends on the name of the scrape job.
groups:
  - name: stream-agg
    rules:
      - alert: StreamAggNoWorkers
        expr: absent(stream_agg_ready)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker is being scraped, so there may be no pictures.

      - alert: StreamAggWorkerDown
        expr: up == 0 and on (job, instance) max_over_time(stream_agg_build_info[1d])
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: StreamAggWorkerMissing
        # Discovery drops a dead worker, and with it `up`. The extra one of an upgrade is short-lived.
        expr: |
          count by (namespace, job) (stream_agg_build_info)
          < max_over_time(
            min_over_time(count by (namespace, job) (stream_agg_build_info)[5m:1m])[6h:1m]
          )
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: There are fewer workers than there were.

      - alert: StreamAggStalled
        # It exits 20 s after it has stalled, so this has to remember.
        expr: min_over_time(stream_agg_healthy[5m]) == 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has records to read and makes no progress."

      - alert: StreamAggNotReady
        expr: stream_agg_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not ready. Its /readyz says why."

      - alert: StreamAggBrokerTrouble
        expr: increase(stream_agg_broker_errors_total[2m]) > 0
        for: 4m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} keeps failing to use Kafka."

      - alert: StreamAggAreaFailed
        expr: stream_agg_failed_areas > 0 or increase(stream_agg_area_failures_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "An area failed on {{ $labels.instance }}. The log names it."

      - alert: StreamAggInputGap
        # A worker finds most gaps as it starts, before its first scrape.
        expr: |
          increase(stream_agg_input_gaps_total[15m]) > 0
          or (stream_agg_input_gaps_total > 0 unless stream_agg_input_gaps_total offset 15m)
        labels: {severity: critical}
        annotations:
          summary: "Reports may have been lost before they were read ({{ $labels.cause }})."

      - alert: StreamAggUnderReplicated
        expr: max by (namespace, job) (stream_agg_under_replicated_partitions) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Our topics have replicas out of sync, so one more broker may stop the pictures.

      - alert: StreamAggRestoreFailed
        # A worker restores as it starts, so its first scrape may already have the failure.
        expr: |
          increase(stream_agg_restores_total{result="failed"}[15m]) > 0
          or (stream_agg_restores_total{result="failed"} > 0
            unless stream_agg_restores_total offset 15m)
          or (stream_agg_restores_total{result="failed"} > 0
            and ignoring (result) changes(process_start_time_seconds[15m]) > 0)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not restore a checkpoint."

      - alert: StreamAggFallingBehind
        # Summed over workers, so that a partition's move does not start the wait again.
        expr: |
          sum by (namespace, job, topic) (stream_agg_consumer_lag_records) > 100
          and
          sum by (namespace, job, topic) (deriv(stream_agg_consumer_lag_records[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The lag on {{ $labels.topic }} keeps growing."

      - alert: StreamAggPicturesLate
        expr: histogram_quantile(0.99, rate(stream_agg_end_to_end_latency_seconds_bucket[5m])) > 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Pictures from {{ $labels.instance }} come more than 10 s after their reports."

      - alert: StreamAggNoReports
        expr: sum by (namespace, job) (rate(stream_agg_reports_accepted_total[5m])) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: No report has been accepted for 15 minutes.

      - alert: StreamAggManyRejects
        expr: |
          sum by (namespace, job, cause) (rate(stream_agg_reports_rejected_total[5m]))
          > on (namespace, job) group_left
          0.05 * sum by (namespace, job) (rate(stream_agg_reports_accepted_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "For every 20 reports accepted, more than one is rejected as {{ $labels.cause }}."

      - alert: StreamAggSensorQuiet
        expr: sum by (namespace, job) (stream_agg_sensors{status="quiet"}) > 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: A sensor has missed several of its turns. The log and the picture name it.

      - alert: StreamAggSensorSuspect
        expr: sum by (namespace, job) (stream_agg_sensors{status="suspect"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A sensor's reports are in doubt. The picture names it, and says why.

      - alert: StreamAggFeedUnexplained
        expr: max by (namespace, job) (stream_agg_largest_unexplained_ratio) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Most of an area's reports are in no entity, so its picture may be wrong.

      - alert: StreamAggRebalancing
        expr: increase(stream_agg_rebalances_total[10m]) > 5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The group of {{ $labels.instance }} does not settle."

      - alert: StreamAggTransactionsFailing
        expr: increase(stream_agg_transactions_total{result="failed"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Transactions keep failing on {{ $labels.instance }}."

      - alert: StreamAggEventLoopSlow
        expr: histogram_quantile(0.99, rate(stream_agg_event_loop_delay_seconds_bucket[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} stands still for seconds, and may lose its partitions."

      - alert: StreamAggWorkBounded
        expr: sum by (namespace, job, level) (rate(stream_agg_work_bounded_total[5m])) > 0
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "Searches at the {{ $labels.level }} level are being cut short."

  - name: stream-agg-recorder
    rules:
      - alert: StreamAggRecorderWaiting
        expr: stream_agg_recorder_database_up * stream_agg_recorder_kafka_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} stores nothing, and the topic keeps its ticks only for a time."

      - alert: StreamAggRecorderMissing
        expr: |
          count by (namespace, job) (max_over_time(stream_agg_recorder_database_up[1d]))
          unless count by (namespace, job) (stream_agg_recorder_database_up)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No recorder is being scraped, so the history may have stopped.

      - alert: StreamAggHistoryGap
        # A gap is mostly found as a recorder starts, before its first scrape.
        expr: |
          increase(stream_agg_recorder_gaps_total[15m]) > 0
          or (stream_agg_recorder_gaps_total > 0 unless stream_agg_recorder_gaps_total offset 15m)
        labels: {severity: warning}
        annotations:
          summary: Ticks left the picture topic before they were stored.
