"""The short block that ends a file or an observation."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.stripe.report import StripeReport

if TYPE_CHECKING:
    from ringrfi.stripe.filter import Stripe


def clean_short_block(
    stripe: "Stripe", before: Array, block: Array, out: Array, **options: Any
) -> StripeReport:
    """Clean it as the end of a full block, made up from the one before.

    A few spectra alone would give no statistics to trust; one alone is constant in every channel.
    """
    whole = np.concatenate([before[len(block) :], block])
    cleaned = np.empty(whole.shape, np.uint8)
    report = stripe.clean(whole, cleaned, **options)
    out[:] = cleaned[-len(block) :]
    borrowed = len(whole) - len(block)
    boxes = report.boxes[report.boxes[:, 3] > borrowed] - [0, 0, borrowed, borrowed]
    return replace(
        report,
        spectrum_mask=report.spectrum_mask[borrowed:],
        boxes=boxes.clip(0),
        findings=report.findings and report.findings._replace(borrowed=borrowed),
        non_finite_samples=int(np.count_nonzero(~np.isfinite(block))),
    )
