# A few beams of Band 3, to fit a laptop. Keys that are left out take their defaults.
version: 1

band: {first_mhz: 500, width_mhz: -200}

stripe:
  beams: 4
  input_ring: {name: DemoTELRing, blocks: 8}  # 105 MB
  output_ring: {name: DemoFRBRing, blocks: 48, group: 1}  # 629 MB
  # With no `cores`, one worker runs on the last core.
