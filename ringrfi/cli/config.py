"""`config`."""

import click

from ringrfi.cli.common import say, warn


@click.group()
def config() -> None:
    """Work with config files."""


@config.command()
@click.argument("config_name", metavar="CONFIG")
def check(config_name: str) -> None:
    """Print a config's resolved settings, and the shared memory that they need."""
    import yaml

    from ringrfi.config.load import find_config, load_config
    from ringrfi.daemon.workers.cores import unusable_cores
    from ringrfi.rings import header, segment

    loaded = load_config(config_name)
    say(f"# {find_config(config_name)}")
    values = loaded.model_dump(mode="json", exclude_none=False)
    click.echo(
        yaml.safe_dump(values, sort_keys=False, default_flow_style=False, allow_unicode=True)
    )
    total_bytes = missing_bytes = 0
    for name, section in loaded.sections.items():
        theirs = getattr(section, "psrdada", None) is not None
        if theirs:
            click.echo(
                "# Not counted: PSRDADA's rings, and three blocks of each observation's size"
            )
        for ring in () if theirs else (section.input_ring, section.output_ring):
            layout = section.layout(ring)
            size_bytes = header.size_bytes(layout)
            span_s = layout.capacity * layout.samples * section.sample_time
            click.echo(f"# {ring.name}: {size_bytes:,} bytes, holding {span_s:.6g} s")
            total_bytes += size_bytes
            missing_bytes += size_bytes * (not (segment.SHM_DIRECTORY / ring.name).exists())
        if absent := unusable_cores(section.cores or ()):
            warn(f"{name}.cores: {', '.join(map(str, absent))} not available on this machine")
    listed = [set(section.cores or ()) for section in loaded.sections.values()]
    if len(listed) > 1 and (shared := sorted(set.intersection(*listed))):
        warn(f"stripe and volt share core {', '.join(map(str, shared))}; give each its own")
    click.echo(f"# Shared memory needed: {total_bytes:,} bytes ({total_bytes / 1e9:.2f} GB)")
    if missing_bytes > (free_bytes := segment.free_bytes()):
        warn(f"only {free_bytes:,} bytes of shared memory are free on this machine")


COMMANDS = (config,)
