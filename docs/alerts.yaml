# Example Prometheus rules. They assume a scrape job named ringrfi; operations.md says what to do.
groups:
  - name: ringrfi
    rules:
      - alert: RingrfiDown
        expr: up{job="ringrfi"} == 0 or ringrfi_state{state="stalled"} == 1
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} is not running, or is stuck"}
      - alert: RingrfiLosingBlocks
        expr: increase(ringrfi_blocks_lost_total[5m]) > 0
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.daemon }} on {{ $labels.instance }} has lost data"}
      - alert: RingrfiRingRestarted
        expr: increase(ringrfi_ring_restarts_total[15m]) > 0
        labels: {severity: critical}
        annotations: {summary: "readers of {{ $labels.daemon }} on {{ $labels.instance }} must attach again"}
      - alert: RingrfiAllInputsDead
        expr: >-
          min without (stream) (ringrfi_stream_dead) == 1
          and ignoring (state) ringrfi_state{state="running"} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "every input of {{ $labels.instance }} is dead"}
      - alert: RingrfiUnhealthy
        expr: ringrfi_healthy == 0 and ignoring (state) ringrfi_state{state="running"} == 1
        for: 30s
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.daemon }} on {{ $labels.instance }} is unwell; see ringrfi status"}
      - alert: RingrfiNoData
        expr: sum without (state) (ringrfi_state{state=~"starting|waiting|no_data"}) == 1
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.daemon }} on {{ $labels.instance }} filters no data"}
      - alert: RingrfiSlow
        expr: histogram_quantile(0.05, rate(ringrfi_speedup_bucket[10m])) < 2
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.daemon }} on {{ $labels.instance }} has little speed to spare"}
      # The last block's figures stay between scans, so these two hold only while data arrive.
      - alert: RingrfiHeavyFlagging
        expr: ringrfi_flagged_ratio > 0.5 and ignoring (state) ringrfi_state{state="running"} == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.daemon }} on {{ $labels.instance }} replaces most of its data"}
      - alert: RingrfiInputSaturated
        expr: >-
          ringrfi_stream_saturated == 1
          and ignoring (state, stream) ringrfi_state{state="running"} == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "input {{ $labels.stream }} is too loud to filter"}
      - alert: RingrfiWorkersDying
        expr: increase(ringrfi_workers_replaced_total[1h]) > 2
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.daemon }} on {{ $labels.instance }} keeps replacing workers"}
      - alert: RingrfiReloadRefused
        expr: ringrfi_reload_refused == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.daemon }} on {{ $labels.instance }} runs with its old settings"}
      - alert: RingrfiBypassed
        expr: ringrfi_bypass == 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.daemon }} on {{ $labels.instance }} removes no interference"}
