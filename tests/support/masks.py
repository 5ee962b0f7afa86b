"""A mask file written out in full, and a filterbank with something to mask."""

import numpy as np
from samples import sigproc

VERSION_1 = (
    '{"format":"ringrfi-mask","version":1,"channels":4,"sample_time":0.5,"first_mhz":9.0,'
    '"channel_mhz":-1.0,"channel_order":"descending","start_ns":0,"source":"","settings":{}}\n'
    '{"beam":7,"first_sample":3,"samples":3,"lost":false,"spectra":[[2,3]],"clipped":[[0,1,3]],'
    '"channels":{"kurtosis":[[1,3]],"zapped":[[2,3]]}}\n'
)


def flawed_filterbank(path):
    spectra = np.random.default_rng(0).normal(100, 10, (650, 64)).astype(np.uint8)
    spectra[:300:13, 5], spectra[420] = 250, 0
    return sigproc(path, spectra.tobytes(), nchans=64, tstart=6e4)
