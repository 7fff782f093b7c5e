# promtool test rules alerts-test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="flashfleet-agent",instance="a"}', values: 1x9 0x9}
    alert_rule_test:
      - {alertname: FlashfleetAgentDown, eval_time: 11m, exp_alerts: []}
      - alertname: FlashfleetAgentDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: {job: flashfleet-agent, instance: a, severity: critical}
            exp_annotations:
              summary: "The agent on a does not answer."
              description: "Its guests may be paused. Start it, or run `flashfleet doctor` there."

  - interval: 1m
    input_series:
      - {series: 'flashfleet_problems{instance="a"}', values: 0x9 1x9}
    alert_rule_test:
      - {alertname: FlashfleetNeedsOperator, eval_time: 14m, exp_alerts: []}
      - alertname: FlashfleetNeedsOperator
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations:
              summary: "The agent on a has a problem."
              description: "`flashfleet status` gives the cause and the remedy."

  - interval: 1m
    input_series:
      - {series: 'flashfleet_disk_checksum_errors_total{disk="web"}', values: 0x9 1x9}
    alert_rule_test:
      - {alertname: FlashfleetFlashDamaged, eval_time: 9m, exp_alerts: []}
      - alertname: FlashfleetFlashDamaged
        eval_time: 11m
        exp_alerts:
          - exp_labels: {disk: web, severity: critical}
            exp_annotations:
              summary: "Blocks of web were damaged on flash."
              description: "The agent's log says whether dirty data was lost. Replace the flash if it recurs."

  - interval: 1m
    input_series:
      - {series: 'flashfleet_flash_dirty_bytes{instance="a"}', values: 50x9 51x70}
      - {series: 'flashfleet_flash_capacity_bytes{instance="a"}', values: 100x80}
    alert_rule_test:
      - {alertname: FlashfleetMostlyDirty, eval_time: 69m, exp_alerts: []}
      - alertname: FlashfleetMostlyDirty
        eval_time: 71m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: "Over half of the flash on a is dirty."
              description: "Check that shared storage is reachable and has space, and the disks' --cleaning."

  - interval: 1m
    input_series:
      - {series: 'flashfleet_disk_remote_dirty_bytes{disk="web"}', values: 9x4 0x4 9x40}
    alert_rule_test:
      - {alertname: FlashfleetDirtyDataLeftBehind, eval_time: 39m, exp_alerts: []}
      - alertname: FlashfleetDirtyDataLeftBehind
        eval_time: 41m
        exp_alerts:
          - exp_labels: {disk: web, severity: warning}
            exp_annotations:
              summary: "web still has dirty data on its former host."
              description: "It depends on both hosts until `flashfleet disk drain` has fetched that."

  - interval: 1m
    input_series:
      - {series: 'flashfleet_zookeeper_connected{instance="a"}', values: 1x9 0x9}
    alert_rule_test:
      - {alertname: FlashfleetZooKeeperUnreachable, eval_time: 14m, exp_alerts: []}
      - alertname: FlashfleetZooKeeperUnreachable
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: "The agent on a cannot reach ZooKeeper."
              description: "Guests carry on, but attaches and migrations may be refused."

  - interval: 1m
    input_series:
      - {series: 'flashfleet_coordinator_leader{instance="a"}', values: 1x9 0x9}
      - {series: 'flashfleet_coordinator_leader{instance="b"}', values: 0x19}
    alert_rule_test:
      - {alertname: FlashfleetNoSingleLeader, eval_time: 11m, exp_alerts: []}
      - alertname: FlashfleetNoSingleLeader
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "No coordinator leads, or several think so."
              description: "Nothing is planned. Check ZooKeeper."

  - interval: 1m
    input_series:
      - {series: 'up{job="flashfleet-coordinator",instance="c"}', values: 1x9 0x9}
    alert_rule_test:
      - {alertname: FlashfleetCoordinatorDown, eval_time: 14m, exp_alerts: []}
      - alertname: FlashfleetCoordinatorDown
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: flashfleet-coordinator, instance: c, severity: warning}
            exp_annotations:
              summary: "The coordinator on c does not answer."
              description: "Guests carry on. Start it."

  - interval: 1m
    input_series:
      - {series: 'flashfleet_fleet_host_reporting{host="a",instance="c"}', values: 0x19}
      - {series: 'flashfleet_fleet_host_reporting{host="a",instance="d"}', values: 1x9 0x9}
    alert_rule_test:
      - {alertname: FlashfleetHostSilent, eval_time: 14m, exp_alerts: []}
      - alertname: FlashfleetHostSilent
        eval_time: 16m
        exp_alerts:
          - exp_labels: {host: a, severity: warning}
            exp_annotations:
              summary: "a reports to no coordinator."
              description: "It is left out of plans. Run `flashfleet doctor` there."

  - interval: 1m
    input_series:
      - {series: 'flashfleet_fleet_host_overloaded_windows{host="a"}', values: 2x9 3x40}
      - {series: 'flashfleet_fleet_host_reporting{host="a"}', values: 1x50}
      - {series: 'flashfleet_fleet_host_overloaded_windows{host="gone"}', values: 5x50}
      - {series: 'flashfleet_fleet_host_reporting{host="gone"}', values: 0x50}
    alert_rule_test:
      - {alertname: FlashfleetHostOverloaded, eval_time: 39m, exp_alerts: []}
      - alertname: FlashfleetHostOverloaded
        eval_time: 41m
        exp_alerts:
          - exp_labels: {host: a, severity: warning}
            exp_annotations:
              summary: "a stays overloaded."
              description: "`flashfleet plan` gives the moves, or says why nothing fits."

  - interval: 1m
    input_series:
      - {series: 'flashfleet_coordinator_moves_total{outcome="failed"}', values: 0x9 1x9}
      - {series: 'flashfleet_coordinator_moves_total{outcome="done"}', values: 0+1x19}
    alert_rule_test:
      - {alertname: FlashfleetMoveFailed, eval_time: 9m, exp_alerts: []}
      - alertname: FlashfleetMoveFailed
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "A planned move failed."
              description: "`flashfleet events` gives the reason."
