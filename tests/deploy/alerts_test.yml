# promtool test rules tests/deploy/alerts_test.yml
rule_files: [../../deploy/prometheus/alerts.yml]

tests:
  - name: the last worker goes
    interval: 1m
    input_series:
      - series: stream_agg_ready{job="j", instance="bad"}
        values: 1x4 stale
    alert_rule_test:
      - {alertname: StreamAggNoWorkers, eval_time: 6m, exp_alerts: []}
      - alertname: StreamAggNoWorkers
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No worker is being scraped, so there may be no pictures.

  - name: a worker is down, and so is another program
    interval: 1m
    input_series:
      - series: up{job="j", instance="bad"}
        values: 1x4 0x20
      - series: stream_agg_build_info{job="j", instance="bad"}
        values: 1x4 stale
      - series: up{job="j", instance="other"}
        values: 0x25
      - series: up{job="j", instance="good"}
        values: 1x25
      - series: stream_agg_build_info{job="j", instance="good"}
        values: 1x25
    alert_rule_test:
      - {alertname: StreamAggWorkerDown, eval_time: 6m, exp_alerts: []}
      - alertname: StreamAggWorkerDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, instance: bad}
            exp_annotations:
              summary: bad does not answer.

  - name: a worker stalls
    interval: 1m
    input_series:
      - series: stream_agg_healthy{job="j", instance="bad"}
        values: 1x4 0x5
      - series: stream_agg_healthy{job="j", instance="good"}
        values: 1x10
    alert_rule_test:
      - {alertname: StreamAggStalled, eval_time: 4m, exp_alerts: []}
      - alertname: StreamAggStalled
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, job: j, instance: bad}
            exp_annotations:
              summary: bad has records to read and makes no progress.

  - name: one restore ends, and one does not
    interval: 1m
    input_series:
      - series: stream_agg_ready{job="j", instance="bad"}
        values: 0x10
      - series: stream_agg_ready{job="j", instance="good"}
        values: 0x3 1x6
    alert_rule_test:
      - {alertname: StreamAggNotReady, eval_time: 4m, exp_alerts: []}
      - alertname: StreamAggNotReady
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, job: j, instance: bad}
            exp_annotations:
              summary: bad is not ready. Its /readyz says why.

  - name: a short outage and a long one
    interval: 1m
    input_series:
      - series: stream_agg_broker_errors_total{job="j", instance="bad"}
        values: 0+4x10
      - series: stream_agg_broker_errors_total{job="j", instance="good"}
        values: 0 4x9
    alert_rule_test:
      - {alertname: StreamAggBrokerTrouble, eval_time: 3m, exp_alerts: []}
      - alertname: StreamAggBrokerTrouble
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, job: j, instance: bad}
            exp_annotations:
              summary: bad keeps failing to use Kafka.

  - name: an area stays set aside
    interval: 1m
    input_series:
      - series: stream_agg_failed_areas{job="j", instance="bad"}
        values: 0x4 1x40
      - series: stream_agg_failed_areas{job="j", instance="good"}
        values: 0x45
    alert_rule_test:
      - {alertname: StreamAggAreaFailed, eval_time: 4m, exp_alerts: []}
      - alertname: StreamAggAreaFailed
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, job: j, instance: bad}
            exp_annotations:
              summary: An area failed on bad. The log names it.

  - name: an area fails and starts again between two scrapes
    interval: 1m
    input_series:
      - series: stream_agg_failed_areas{job="j", instance="bad"}
        values: 0x10
      - series: stream_agg_area_failures_total{job="j", instance="bad"}
        values: 0x4 1x5
    alert_rule_test:
      - {alertname: StreamAggAreaFailed, eval_time: 4m, exp_alerts: []}
      - alertname: StreamAggAreaFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, job: j, instance: bad}
            exp_annotations:
              summary: An area failed on bad. The log names it.

  - name: one restore fails
    interval: 1m
    input_series:
      - series: stream_agg_restores_total{job="j", instance="bad", result="failed"}
        values: 0x4 1x5
      - series: stream_agg_restores_total{job="j", instance="good", result="restored"}
        values: 0+1x10
    alert_rule_test:
      - {alertname: StreamAggRestoreFailed, eval_time: 4m, exp_alerts: []}
      - alertname: StreamAggRestoreFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, result: failed, job: j, instance: bad}
            exp_annotations:
              summary: bad could not restore a checkpoint.

  - name: a restore fails before the first scrape, and again after a restart
    interval: 1m
    input_series:
      - series: stream_agg_restores_total{job="j", instance="new", result="failed"}
        values: 1x40
      - series: process_start_time_seconds{job="j", instance="new"}
        values: 0x29 1800x10
    alert_rule_test:
      - alertname: StreamAggRestoreFailed
        eval_time: 1m
        exp_alerts: &failed_at_the_start
          - exp_labels: {severity: warning, result: failed, job: j, instance: new}
            exp_annotations:
              summary: new could not restore a checkpoint.
      - {alertname: StreamAggRestoreFailed, eval_time: 20m, exp_alerts: []}
      - {alertname: StreamAggRestoreFailed, eval_time: 32m, exp_alerts: *failed_at_the_start}

  - name: one lag grows, one drains and one is small
    interval: 1m
    input_series:
      - series: stream_agg_consumer_lag_records{job="j", instance="a", topic="grows"}
        values: 2000+500x20
      - series: stream_agg_consumer_lag_records{job="j", instance="a", topic="drains"}
        values: 90000-500x20
      - series: stream_agg_consumer_lag_records{job="j", instance="a", topic="small"}
        values: 0+5x20
    alert_rule_test:
      - {alertname: StreamAggFallingBehind, eval_time: 9m, exp_alerts: []}
      - alertname: StreamAggFallingBehind
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, topic: grows}
            exp_annotations:
              summary: The lag on grows keeps growing.

  - name: a tenth of one worker's pictures are slow
    interval: 1m
    input_series:
      - series: stream_agg_end_to_end_latency_seconds_bucket{job="j", instance="bad", le="10"}
        values: 0+90x40
      - series: stream_agg_end_to_end_latency_seconds_bucket{job="j", instance="bad", le="30"}
        values: 0+100x40
      - series: stream_agg_end_to_end_latency_seconds_bucket{job="j", instance="bad", le="+Inf"}
        values: 0+100x40
      - series: stream_agg_end_to_end_latency_seconds_bucket{job="j", instance="good", le="10"}
        values: 0+100x40
      - series: stream_agg_end_to_end_latency_seconds_bucket{job="j", instance="good", le="30"}
        values: 0+100x40
      - series: stream_agg_end_to_end_latency_seconds_bucket{job="j", instance="good", le="+Inf"}
        values: 0+100x40
    alert_rule_test:
      - {alertname: StreamAggPicturesLate, eval_time: 9m, exp_alerts: []}
      - alertname: StreamAggPicturesLate
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, instance: bad}
            exp_annotations:
              summary: Pictures from bad come more than 10 s after their reports.

  - name: a spare worker is idle, and then the feed stops
    interval: 1m
    input_series:
      - series: stream_agg_reports_accepted_total{job="j", instance="busy"}
        values: 0+100x20 2000x20
      - series: stream_agg_reports_accepted_total{job="j", instance="spare"}
        values: 0x41
    alert_rule_test:
      - {alertname: StreamAggNoReports, eval_time: 30m, exp_alerts: []}
      - alertname: StreamAggNoReports
        eval_time: 37m
        exp_alerts:
          - exp_labels: {severity: warning, job: j}
            exp_annotations:
              summary: No report has been accepted for 15 minutes.

  - name: many late reports and a few invalid ones
    interval: 1m
    input_series:
      - series: stream_agg_reports_accepted_total{job="j", instance="a"}
        values: 0+100x20
      - series: stream_agg_reports_rejected_total{job="j", instance="a", cause="late"}
        values: 0+6x20
      - series: stream_agg_reports_rejected_total{job="j", instance="a", cause="invalid"}
        values: 0+4x20
    alert_rule_test:
      - {alertname: StreamAggManyRejects, eval_time: 9m, exp_alerts: []}
      - alertname: StreamAggManyRejects
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, cause: late}
            exp_annotations:
              summary: For every 20 reports accepted, more than one is rejected as late.

  - name: every report is rejected
    interval: 1m
    input_series:
      - series: stream_agg_reports_accepted_total{job="j", instance="a"}
        values: 0x20
      - series: stream_agg_reports_rejected_total{job="j", instance="a", cause="invalid"}
        values: 0+6x20
      - series: stream_agg_reports_rejected_total{job="j", instance="a", cause="late"}
        values: 0x20
    alert_rule_test:
      - {alertname: StreamAggManyRejects, eval_time: 9m, exp_alerts: []}
      - alertname: StreamAggManyRejects
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, cause: invalid}
            exp_annotations:
              summary: For every 20 reports accepted, more than one is rejected as invalid.

  - name: a rolling upgrade ends, and a loop does not
    interval: 1m
    input_series:
      - series: stream_agg_rebalances_total{job="j", instance="bad"}
        values: 0+4x20
      - series: stream_agg_rebalances_total{job="j", instance="good"}
        values: 0+4x4 16x15
    alert_rule_test:
      - {alertname: StreamAggRebalancing, eval_time: 15m, exp_alerts: []}
      - alertname: StreamAggRebalancing
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, instance: bad}
            exp_annotations:
              summary: The group of bad does not settle.

  - name: one failure and many
    interval: 1m
    input_series:
      - series: stream_agg_transactions_total{job="j", instance="bad", result="failed"}
        values: 0+1x20
      - series: stream_agg_transactions_total{job="j", instance="good", result="failed"}
        values: 0 1x19
      - series: stream_agg_transactions_total{job="j", instance="good", result="committed"}
        values: 0+60x20
    alert_rule_test:
      - {alertname: StreamAggTransactionsFailing, eval_time: 9m, exp_alerts: []}
      - alertname: StreamAggTransactionsFailing
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, result: failed, job: j, instance: bad}
            exp_annotations:
              summary: Transactions keep failing on bad.

  - name: a tenth of one worker's timers are late
    interval: 1m
    input_series:
      - series: stream_agg_event_loop_delay_seconds_bucket{job="j", instance="bad", le="1"}
        values: 0+90x40
      - series: stream_agg_event_loop_delay_seconds_bucket{job="j", instance="bad", le="30"}
        values: 0+100x40
      - series: stream_agg_event_loop_delay_seconds_bucket{job="j", instance="bad", le="+Inf"}
        values: 0+100x40
      - series: stream_agg_event_loop_delay_seconds_bucket{job="j", instance="good", le="1"}
        values: 0+100x40
      - series: stream_agg_event_loop_delay_seconds_bucket{job="j", instance="good", le="30"}
        values: 0+100x40
      - series: stream_agg_event_loop_delay_seconds_bucket{job="j", instance="good", le="+Inf"}
        values: 0+100x40
    alert_rule_test:
      - {alertname: StreamAggEventLoopSlow, eval_time: 9m, exp_alerts: []}
      - alertname: StreamAggEventLoopSlow
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, instance: bad}
            exp_annotations:
              summary: bad stands still for seconds, and may lose its partitions.

  - name: the bound bites at one level
    interval: 1m
    input_series:
      - series: stream_agg_work_bounded_total{job="j", instance="a", level="platoon"}
        values: 0+1x40
      - series: stream_agg_work_bounded_total{job="j", instance="a", level="vehicle"}
        values: 0x40
    alert_rule_test:
      - {alertname: StreamAggWorkBounded, eval_time: 29m, exp_alerts: []}
      - alertname: StreamAggWorkBounded
        eval_time: 33m
        exp_alerts:
          - exp_labels: {severity: info, job: j, level: platoon}
            exp_annotations:
              summary: Searches at the platoon level are being cut short.

  - name: a sensor goes quiet, and comes back
    interval: 1m
    input_series:
      - series: stream_agg_sensors{job="j", instance="a", status="ok"}
        values: 3x4 2x3 3x5
      - series: stream_agg_sensors{job="j", instance="a", status="quiet"}
        values: 0x4 1x3 0x5
    alert_rule_test:
      - {alertname: StreamAggSensorQuiet, eval_time: 4m, exp_alerts: []}
      - {alertname: StreamAggSensorQuiet, eval_time: 11m, exp_alerts: []}
      - alertname: StreamAggSensorQuiet
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: j}
            exp_annotations:
              summary: A sensor has missed several of its turns. The log and the picture name it.

  - name: a sensor is in doubt for a moment, and later for good
    interval: 1m
    input_series:
      - series: stream_agg_sensors{job="j", instance="a", status="suspect"}
        values: 1x2 0x2 1x9
    alert_rule_test:
      - {alertname: StreamAggSensorSuspect, eval_time: 7m, exp_alerts: []}
      - alertname: StreamAggSensorSuspect
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: warning, job: j}
            exp_annotations:
              summary: A sensor's reports are in doubt. The picture names it, and says why.

  - name: an area starts unexplained, settles, and is then lost
    interval: 1m
    input_series:
      - series: stream_agg_largest_unexplained_ratio{job="j", instance="a"}
        values: 1x2 0.2x11 0.7x15
      - series: stream_agg_largest_unexplained_ratio{job="j", instance="b"}
        values: 0x30
    alert_rule_test:
      - {alertname: StreamAggFeedUnexplained, eval_time: 14m, exp_alerts: []}
      - alertname: StreamAggFeedUnexplained
        eval_time: 27m
        exp_alerts:
          - exp_labels: {severity: warning, job: j}
            exp_annotations:
              summary: Most of an area's reports are in no entity, so its picture may be wrong.

  - name: discovery drops one of two workers, and another job is upgraded
    interval: 1m
    input_series:
      - series: stream_agg_build_info{job="j", instance="lost"}
        values: 1x9 stale
      - series: stream_agg_build_info{job="j", instance="left"}
        values: 1x120
      - series: stream_agg_build_info{job="upgraded", instance="old"}
        values: 1x12 stale
      - series: stream_agg_build_info{job="upgraded", instance="new"}
        values: _x10 1x110
    alert_rule_test:
      - {alertname: StreamAggWorkerMissing, eval_time: 11m, exp_alerts: []}
      - alertname: StreamAggWorkerMissing
        eval_time: 110m
        exp_alerts:
          - exp_labels: {severity: warning, job: j}
            exp_annotations:
              summary: There are fewer workers than there were.

  - name: one gap is found while running, and one before the first scrape
    interval: 1m
    input_series:
      - series: stream_agg_input_gaps_total{instance="old", cause="deleted"}
        values: 0x19 1x40
      - series: stream_agg_input_gaps_total{instance="new", cause="recreated"}
        values: _x20 1x40
    alert_rule_test:
      - {alertname: StreamAggInputGap, eval_time: 19m, exp_alerts: []}
      - {alertname: StreamAggInputGap, eval_time: 40m, exp_alerts: []}
      - alertname: StreamAggInputGap
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: critical, instance: old, cause: deleted}
            exp_annotations:
              summary: Reports may have been lost before they were read (deleted).
          - exp_labels: {severity: critical, instance: new, cause: recreated}
            exp_annotations:
              summary: Reports may have been lost before they were read (recreated).

  - name: a broker restarts, and later stays away
    interval: 1m
    input_series:
      - series: stream_agg_under_replicated_partitions{job="j", instance="a"}
        values: 17x3 0x10 17x15
    alert_rule_test:
      - {alertname: StreamAggUnderReplicated, eval_time: 3m, exp_alerts: []}
      - alertname: StreamAggUnderReplicated
        eval_time: 27m
        exp_alerts:
          - exp_labels: {severity: warning, job: j}
            exp_annotations:
              summary: Our topics have replicas out of sync, so one more broker may stop the pictures.

  - name: a recorder's database restarts, and later stays down
    interval: 1m
    input_series:
      - series: stream_agg_recorder_database_up{instance="r"}
        values: 1x2 0x2 1x4 0x10
      - series: stream_agg_recorder_kafka_up{instance="r"}
        values: 1x22
    alert_rule_test:
      - {alertname: StreamAggRecorderWaiting, eval_time: 5m, exp_alerts: []}
      - alertname: StreamAggRecorderWaiting
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: r}
            exp_annotations:
              summary: r stores nothing, and the topic keeps its ticks only for a time.

  - name: a recorder is replaced by one that finds a gap, and then that one goes
    interval: 1m
    input_series:
      - series: stream_agg_recorder_database_up{job="j", instance="old"}
        values: 1x4 stale
      - series: stream_agg_recorder_database_up{job="j", instance="new"}
        values: _x6 1x30 stale
      - series: stream_agg_recorder_gaps_total{job="j", instance="new"}
        values: _x6 1x30 stale
    alert_rule_test:
      - {alertname: StreamAggRecorderMissing, eval_time: 20m, exp_alerts: []}
      - alertname: StreamAggRecorderMissing
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: critical, job: j}
            exp_annotations:
              summary: No recorder is being scraped, so the history may have stopped.
      - {alertname: StreamAggHistoryGap, eval_time: 30m, exp_alerts: []}
      - alertname: StreamAggHistoryGap
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, instance: new}
            exp_annotations:
              summary: Ticks left the picture topic before they were stored.
