# STRIPE between two PSRDADA rings, ahead of a search such as Heimdall.
# Make both rings with dada_db. Read docs/psrdada.md first: this has not run at a telescope.
version: 1

stripe:
  psrdada:
    input_key: dada  # hexadecimal, as for dada_db -k
    output_key: eada
    # library: /usr/local/lib/libpsrdada.so  # if the system's loader does not find it
    # header: {NPOL: 1, ORDER: TF}  # added to any header that lacks them
    # override: {NBEAM: 64}  # in place of what a header says
    # pass_unreadable: true  # send on, unfiltered, an observation that cannot be read
  # Beams, channels, band and time come from each observation's header.
  # samples: 4096  # in a block; by default it divides an input buffer, so adds no delay
  sample_type: uint8  # or int8: how to read NBIT 8. NBIT 32 is float32.
  # cores: [2, 3]  # with none listed, one worker runs on the last core
  filter:
    preset: paper
