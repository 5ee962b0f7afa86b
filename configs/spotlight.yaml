# STRIPE between SPOTLIGHT's own System V rings, in place of its transfer program.
# It needs the [spotlight] extra. Read docs/spotlight.md first: this has not run at the telescope.
version: 1

band: {first_mhz: 500, width_mhz: -200}  # for `ringrfi simulate`; the daemon reads the header

stripe:
  spotlight:
    header_key: 1050  # read
    tel_key: 1034  # read
    frb_key: 2032  # written: 12 slots of 32 blocks, 1.26 GB for each beam
    header_copy_key: 2031  # written
    band_direction: header  # or ascending, descending
    restart_wait_s: 3  # for readers to take the last slot, when FRBRing must start afresh
  sample_type: int8  # IA beams are probably uint8
  beams: 2  # for `ringrfi simulate`; the daemon takes beams and channels from the header
  output_ring: {name: SpotlightFRBRing}  # names only the daemon's status
  # cores: [2, 3]  # with none listed, one worker runs on the last core
  filter:
    preset: paper
