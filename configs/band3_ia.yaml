# GMRT Band 3: the node with the one incoherent (IA) beam. It has no voltages.
version: 1

band: {first_mhz: 500, width_mhz: -200}

stripe:
  beams: 1
  channels: 4096
  samples: 800
  sample_time: 1.31072e-3  # seconds
  input_ring: {name: TELRing, blocks: 8}  # 26 MB
  output_ring: {name: FRBRing, blocks: 48, group: 8}  # 1.26 GB, holding 402.65 s
  cores: [1]
  filter:
    preset: paper
