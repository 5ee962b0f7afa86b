"""Prometheus metrics, made from the same status that `ringrfi status` shows."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from ringrfi.daemon.reporting.status import assess
from ringrfi.daemon.reporting.status_file import Status
from ringrfi.errors import RingrfiError

_STATES = ("starting", "waiting", "running", "no_data", "stalled")
_SPEEDUP_BUCKETS = (
    0.5,
    1.0,
    2.0,
    4.0,
    8.0,
    16.0,
    32.0,
    64.0,
    128.0,
)  # all edges of the tally's bins
_COUNTERS = {
    "blocks_in": "Blocks filtered.",
    "blocks_out": "Blocks published, lost ones included.",
    "blocks_lost": "Blocks that were not taken in time.",
    "ring_restarts": "Times that the output ring started afresh, leaving its readers behind.",
    "workers_replaced": "Workers that died or hung.",
}
_GAUGES = {
    "healthy": ("healthy", "1 if data are arriving and nothing is wrong."),
    "lag_blocks": ("lag_blocks", "Input blocks waiting."),
    "flagged_fraction": ("flagged_ratio", "Share of the last block that was replaced."),
    "last_block_age_s": ("last_block_age_seconds", "Time since a block was filtered."),
}
_STREAM_GAUGES = {
    "flagged_fraction": ("stream_flagged_ratio", "Share of a beam or input that was replaced."),
    "sigma": ("stream_sigma_counts", "An input's noise level."),
    "dead": ("stream_dead", "1 if an input carries no signal."),
    "saturated": ("stream_saturated", "1 if an input is too loud to filter."),
}
_SUBBAND_GAUGES = {
    "replaced": "Share of a sub-band's samples that were replaced, in the last minute.",
    "subtracted": "Power subtracted from a sub-band, over that of its noise, in the last minute.",
}


def serve_metrics(
    daemon: str, address: tuple[str, int], latest: Callable[[], Status]
) -> Callable[[], None]:
    """Serve on a thread. Returns the function that stops it."""
    registry = CollectorRegistry()
    registry.register(StatusCollector(daemon, latest))
    try:
        server, _ = start_http_server(address[1], address[0], registry)
    except (OSError, UnicodeError) as error:
        raise RingrfiError(f"cannot serve metrics on {address[0]}:{address[1]}: {error}") from None
    return server.shutdown


class StatusCollector(Collector):
    def __init__(self, daemon: str, latest: Callable[[], Status]) -> None:
        self._daemon = daemon
        self._latest = latest

    def collect(self) -> Iterator[Metric]:
        raw = self._latest()
        status = assess(raw)
        for key, text in _COUNTERS.items():
            counter = CounterMetricFamily(f"ringrfi_{key}", text, labels=["daemon"])
            counter.add_metric([self._daemon], status[key])
            yield counter
        for key, (name, text) in _GAUGES.items():
            yield self._gauge(name, text, [], {(): status[key]})
        states = {(state,): state == status["state"] for state in _STATES}
        yield self._gauge("state", "1 for the daemon's state.", ["state"], states)
        for key, (name, text) in _STREAM_GAUGES.items():
            values = {(stream,): each.get(key) for stream, each in status["streams"].items()}
            yield self._gauge(name, text, ["stream"], values)
        yield from self._accounts(raw, status)

        bins = status["speedup_histogram"]
        buckets = [
            (str(edge), float(sum(count for upper, count in bins if upper <= edge)))
            for edge in _SPEEDUP_BUCKETS
        ]
        buckets.append(("+Inf", sum(count for _, count in bins)))
        text = "A block's duration over the time taken to filter it."
        histogram = HistogramMetricFamily("ringrfi_speedup", text, labels=["daemon"])
        histogram.add_metric([self._daemon], buckets, raw.get("speedup_total", 0))
        yield histogram

    def _accounts(self, raw: Status, status: Status) -> Iterator[Metric]:
        """The settings in force, and what the filter has done with them."""
        settings, refused = status["settings"] or {}, "refusal" in raw.get("reload", {})
        about = {(status["version"] or "", settings.get("preset", "")): 1}
        yield self._gauge("info", "The version and the preset.", ["version", "preset"], about)
        yield self._gauge("bypass", "1 if it filters nothing.", [], {(): settings.get("bypass")})
        yield self._gauge("reload_refused", "1 if the last reload was refused.", [], {(): refused})
        for key, text in _SUBBAND_GAUGES.items():
            values = {
                (f"{each['low_mhz']:.2f}", f"{each['high_mhz']:.2f}"): each[key]
                for each in raw.get("subbands", ())
            }
            yield self._gauge(f"subband_{key}_ratio", text, ["low_mhz", "high_mhz"], values)
        text = "Events that were kept, removed, or too many to list."
        counter = CounterMetricFamily("ringrfi_events", text, labels=["daemon", "verdict"])
        for verdict, count in (status["events"] or {}).items():
            counter.add_metric([self._daemon, verdict], count)
        yield counter

    def _gauge(
        self, name: str, text: str, labels: list[str], values: Mapping[Any, float | None]
    ) -> Metric:
        gauge = GaugeMetricFamily(f"ringrfi_{name}", text, labels=["daemon", *labels])
        for label_values, value in values.items():
            if value is not None:
                gauge.add_metric([self._daemon, *label_values], float(value))
        return gauge
