"""Publishes and follows a shared mask. The file is often on a network, so threads do the I/O."""

import threading
import time

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.config.schema import FollowMask, PublishMask
from ringrfi.errors import RingrfiError
from ringrfi.formats.masks.shared import SharedMask, read_shared_mask, write_shared_mask
from ringrfi.stripe.many_beams import Persistence
from ringrfi.stripe.report import StripeReport

_EVERY_S = 0.5


class _Background:
    """Calls `_act` until closed."""

    def __init__(self) -> None:
        self._fault = ""
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join(2)

    def _act(self) -> None:
        raise NotImplementedError

    def _serve(self) -> None:
        while True:
            try:
                self._act()
            except OSError as error:
                self._fault = f"{error.filename}: {error.strerror}"
            except RingrfiError as error:
                self._fault = str(error)
            if self._closed.wait(_EVERY_S):
                return


class MaskPublisher(_Background):
    """The file is rewritten only while blocks arrive, so it goes stale when they stop."""

    def __init__(self, settings: PublishMask) -> None:
        if not settings.path.parent.is_dir():
            raise RingrfiError(f"cannot publish a mask: there is no folder {settings.path.parent}")
        self._settings = settings
        self._axes: Axes | None = None
        self._latest: tuple[Array, Axes] | None = None
        self._written: tuple[Array, Axes] | None = None
        super().__init__()

    @property
    def trouble(self) -> str:
        return self._fault and f"the mask is not being published: {self._fault}"

    def add(self, axes: Axes, reports: list[StripeReport]) -> None:
        if axes != self._axes:
            self._axes, self._history = (
                axes,
                Persistence(self._settings.blocks, self._settings.share),
            )
        self._latest = self._history.add(reports), axes

    def _act(self) -> None:
        if (latest := self._latest) and latest is not self._written:
            write_shared_mask(self._settings.path, *latest)
            self._written, self._fault = latest, ""


class MaskFollower(_Background):
    def __init__(self, settings: FollowMask) -> None:
        self.trouble = ""
        self._settings = settings
        self._latest: SharedMask | None = None
        super().__init__()

    def mask_for(self, axes: Axes) -> Array | None:
        """The channels to replace now; or None, with the reason in `trouble`."""
        latest, path, reason = self._latest, self._settings.path, self._fault
        if latest is None or reason:
            reason = reason or f"{path} has not been read yet"
        elif not abs(time.time() - latest.written_s) <= self._settings.max_age_s:
            reason = f"{path} was not written in the last {self._settings.max_age_s:g} s"
        elif not latest.fits(axes):
            reason = f"{path} is for another band or number of channels"
        self.trouble = reason and f"the shared mask is ignored: {reason}"
        return latest.bad if latest and not reason else None

    def _act(self) -> None:
        self._latest, self._fault = read_shared_mask(self._settings.path), ""
