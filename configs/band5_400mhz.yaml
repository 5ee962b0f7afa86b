# GMRT Band 5 in the 400 MHz mode, 1460 down to 1060 MHz. Voltages are packed 4-bit samples.
version: 1

band: {first_mhz: 1460, width_mhz: -400}

stripe:
  beams: 40
  channels: 4096
  samples: 800
  sample_time: 1.31072e-3  # seconds
  input_ring: {name: TELRing, blocks: 8}  # 1.05 GB
  output_ring: {name: FRBRing, blocks: 48, group: 8}  # 50.3 GB, holding 402.65 s
  cores: [2, 3]

volt:
  inputs: [input0, input1, input2, input3]
  bandwidth_mhz: 400
  bits: 4
  first_nibble: low  # the half of each byte that holds the earlier sample
  window: 40960  # samples
  windows: 20480  # in a block of 1.048576 s
  input_ring: {name: VoltRing, blocks: 8}  # 13.4 GB
  output_ring: {name: CleanVoltRing, blocks: 8}  # 13.4 GB
  cores: [4, 5]
  filter:
    centre: measured  # the GMRT's 4-bit samples sit half a count below zero
