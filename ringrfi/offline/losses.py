"""How much of a file was replaced, and why."""

from collections import Counter

import numpy as np

from ringrfi.stripe.report import Reason, StripeReport

_NON_FINITE = "samples that are NaN or infinite"
_CHANNEL_CAUSES = {
    "channels that are zapped or ignored": Reason.ZAPPED,
    "channels that are constant or dead": Reason.CONSTANT,
    _NON_FINITE: Reason.NON_FINITE,
    "channels that are unlike noise": Reason.SKEWNESS | Reason.KURTOSIS | Reason.AUTOCORRELATION,
}


class Losses:
    def __init__(self) -> None:
        self._spectra, self._replaced = 0, 0.0
        self._by_cause: Counter[str] = Counter()  # in samples

    @property
    def share(self) -> float:
        return self._replaced / self._spectra

    @property
    def warning(self) -> str | None:
        if self.share <= 0.5:
            return None
        ((cause, _),) = self._by_cause.most_common(1)
        return f"{self.share:.0%} of the samples were replaced; the main reason is {cause}"

    def add(self, report: StripeReport, gap_spectra: int) -> None:
        """Each sample is put down to one cause."""
        spectra, reasons = len(report.spectrum_mask), report.channel_reasons
        replaced = int(report.replaced_per_channel.sum())
        self._spectra += spectra
        self._replaced += replaced / len(reasons)

        rows = int(np.count_nonzero(report.spectrum_mask))
        causes, left = Counter[str](), reasons != 0
        for cause, bits in _CHANNEL_CAUSES.items():
            found = left & (reasons & np.uint8(bits) != 0)
            causes[cause], left = int(np.count_nonzero(found)) * (spectra - rows), left & ~found
        in_gaps = min(gap_spectra, rows) * len(reasons)
        in_rows = rows * len(reasons) - in_gaps
        in_boxes = replaced - causes.total() - in_rows - in_gaps
        # The report lists NaN among its boxes and its spectra.
        holes = min(max(report.non_finite_samples - causes[_NON_FINITE], 0), in_boxes + in_rows)
        causes[_NON_FINITE] += holes
        causes["gaps in the recording"] = in_gaps
        causes["flat spectra, as lost packets leave"] = in_rows - max(holes - in_boxes, 0)
        causes["short interference"] = max(in_boxes - holes, 0)
        self._by_cause += causes
