version: 1
band:
  first_mhz: 500.0
  width_mhz: -200.0
permissions:
  group: null
  mode: '640'
stripe:
  input_ring:
    name: TELRing
    blocks: 8
    group: 1
  output_ring:
    name: FRBRing
    blocks: 12
    group: 32
  cores:
  - 0
  worker_timeout_s: 3.0
  log_interval_s: 10.0
  metrics_port: 9400
  metrics_address: 127.0.0.1
  beams: 40
  channels: 4096
  samples: 800
  sample_time: 0.00131072
  sample_type: uint8
  filter:
    preset: robust
    kappa: 4.0
    omega: 0.5
    patch: true
    skewness_kurtosis: true
    baseline: true
    fill: auto
    output_mean: 64.0
    output_sigma: 3.0
    zap_mhz:
    - - 360.0
      - 380.0
    seed: 1
    min_dm: 25.0
    broadband: true
    impulses: false
    keep_bursts: true
    clip_blips: true
  spotlight:
    header_key: 1050
    tel_key: 1034
    frb_key: 2032
    header_copy_key: 2031
    band_direction: header
  record:
    directory: masks
    max_megabytes: 1000.0
  common_mask: false
  publish_mask:
    path: ours.json
    blocks: 30
    share: 0.5
  follow_mask:
    path: theirs.json
    max_age_s: 60.0
volt:
  input_ring:
    name: VoltRing
    blocks: 8
    group: 1
  output_ring:
    name: CleanVoltRing
    blocks: 8
    group: 1
  cores: null
  worker_timeout_s: 3.0
  log_interval_s: 10.0
  metrics_port: null
  metrics_address: 127.0.0.1
  inputs:
  - C00-R
  - C00-L
  bandwidth_mhz: 400.0
  window: 40960
  bits: 4
  windows: 20480
  first_nibble: low
  filter:
    threshold: 3.0
    replacement: noise
    constant: 0
    mad: interpolated
    centre: zero
    bypass: false
    seed: null
