version: 1
band:
  first_mhz: 500.0
  width_mhz: -200.0
permissions:
  group: null
  mode: '644'
stripe:
  output_ring:
    name: psrdada-eada
    blocks: 48
    group: 1
  cores: null
  worker_timeout_s: 3.0
  log_interval_s: 10.0
  metrics_port: null
  metrics_address: 127.0.0.1
  samples: 4096
  sample_type: int8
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
    zap_mhz: []
    seed: null
    min_dm: 25.0
    broadband: true
    impulses: true
    keep_bursts: true
    clip_blips: true
  spotlight: null
  psrdada:
    input_key: dada
    output_key: eada
    library: libpsrdada.so
    header:
      NPOL: '1'
      ORDER: TF
  record: null
  common_mask: false
  publish_mask: null
  follow_mask: null
volt: null
