# Prometheus alert rules. See docs/monitoring.md.
groups:
  - name: flashfleet
    rules:
      - alert: FlashfleetAgentDown
        expr: up{job="flashfleet-agent"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The agent on {{ $labels.instance }} does not answer."
          description: "Its guests may be paused. Start it, or run `flashfleet doctor` there."

      - alert: FlashfleetNeedsOperator
        expr: flashfleet_problems > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The agent on {{ $labels.instance }} has a problem."
          description: "`flashfleet status` gives the cause and the remedy."

      - alert: FlashfleetFlashDamaged
        expr: increase(flashfleet_disk_checksum_errors_total[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Blocks of {{ $labels.disk }} were damaged on flash."
          description: "The agent's log says whether dirty data was lost. Replace the flash if it recurs."

      - alert: FlashfleetMostlyDirty
        expr: flashfleet_flash_dirty_bytes / flashfleet_flash_capacity_bytes > 0.5
        for: 60m
        labels: {severity: warning}
        annotations:
          summary: "Over half of the flash on {{ $labels.instance }} is dirty."
          description: "Check that shared storage is reachable and has space, and the disks' --cleaning."

      - alert: FlashfleetDirtyDataLeftBehind
        expr: flashfleet_disk_remote_dirty_bytes > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.disk }} still has dirty data on its former host."
          description: "It depends on both hosts until `flashfleet disk drain` has fetched that."

      - alert: FlashfleetZooKeeperUnreachable
        expr: flashfleet_zookeeper_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The agent on {{ $labels.instance }} cannot reach ZooKeeper."
          description: "Guests carry on, but attaches and migrations may be refused."

      - alert: FlashfleetNoSingleLeader
        expr: sum(flashfleet_coordinator_leader) != 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "No coordinator leads, or several think so."
          description: "Nothing is planned. Check ZooKeeper."

      - alert: FlashfleetCoordinatorDown
        expr: up{job="flashfleet-coordinator"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The coordinator on {{ $labels.instance }} does not answer."
          description: "Guests carry on. Start it."

      - alert: FlashfleetHostSilent
        expr: max by (host) (flashfleet_fleet_host_reporting) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.host }} reports to no coordinator."
          description: "It is left out of plans. Run `flashfleet doctor` there."

      - alert: FlashfleetHostOverloaded
        expr: max by (host) (flashfleet_fleet_host_overloaded_windows * flashfleet_fleet_host_reporting) >= 3
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.host }} stays overloaded."
          description: "`flashfleet plan` gives the moves, or says why nothing fits."

      - alert: FlashfleetMoveFailed
        expr: sum(increase(flashfleet_coordinator_moves_total{outcome="failed"}[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A planned move failed."
          description: "`flashfleet events` gives the reason."
