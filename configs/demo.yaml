# A few beams of Band 3 and a narrow band of voltages, to fit a laptop. Keys that are left out take their defaults.
version: 1

band: {first_mhz: 500, width_mhz: -200}

stripe:
  beams: 4
  input_ring: {name: DemoTELRing, blocks: 8}  # 105 MB
  output_ring: {name: DemoFRBRing, blocks: 48, group: 1}  # 629 MB
  # With no `cores`, one worker runs on the last core.

volt:
  inputs: 4
  bandwidth_mhz: 4
  window: 4096
  windows: 2048
  input_ring: {name: DemoVoltRing, blocks: 8}  # 268 MB
  output_ring: {name: DemoCleanVoltRing, blocks: 4}  # 134 MB
  # With no `cores`, one worker runs on the first core.
