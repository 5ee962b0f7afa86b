# GMRT Band 4, 550 up to 750 MHz: one node of post-correlation beams.
# docs/configuration.md explains every key. Check a copy with: ringrfi config check FILE
version: 1

band:  # what `ringrfi simulate` observes; the daemons take the band from their input ring
  first_mhz: 550  # channel 0
  width_mhz: 200  # negative: frequency falls with channel number

stripe:
  beams: 40
  channels: 4096
  samples: 800  # spectra in a block of 1.048576 s
  sample_time: 1.31072e-3  # seconds
  sample_type: uint8  # of the input, or int8; the output is always uint8
  input_ring: {name: TELRing, blocks: 8}  # 1.05 GB
  # 48 x 8 blocks hold 402.65 s, in 50.3 GB. With `group: 1` they hold 50.3 s, in 6.3 GB.
  output_ring: {name: FRBRing, blocks: 48, group: 8}
  cores: [2, 3]  # one pinned worker on each
  filter:
    preset: paper  # or robust, which keeps bright bursts and stops more false triggers
    kappa: 4.0  # keep channels within this many interquartile ranges of the quartiles
    omega: 0.5  # seconds of running median in the baseline
    fill: auto  # or noise, mean
    output_mean: 64
    output_sigma: 3
    # Always replaced. Some observers drop the band's edges: [[550, 557], [743, 750]].
    zap_mhz: []

volt:
  inputs: [input0, input1, input2, input3]  # as they are to be named in logs and status
  bandwidth_mhz: 200  # real sampling at twice this rate
  bits: 8
  window: 20480  # samples
  windows: 20480  # in a block of 1.048576 s
  input_ring: {name: VoltRing, blocks: 8}  # 13.4 GB
  output_ring: {name: CleanVoltRing, blocks: 8}  # 13.4 GB
  cores: [4, 5]
  filter:
    threshold: 3.0  # sigmas
    replacement: noise  # or zero, constant, clip
    bypass: false  # true copies the voltages through
