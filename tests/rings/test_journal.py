from pathlib import Path

from ringrfi.rings.psrdada.journal import Journal

# What the daemon of commit 54ab7fe left in mid-observation, without its spare blocks.
RELEASED = Path(__file__).parents[1] / "released/54ab7fe/psrdada-journal.bin"


def test_a_released_journal_keeps_its_place(name):
    Path("/dev/shm", name).write_bytes(RELEASED.read_bytes())
    journal = Journal(name, 0o600, None)
    journal.close(keep=False)
    record, progress = journal.record, journal.record.progress
    assert (record.input.count, record.input.held) == (2, (2, 0, 8320))
    assert (record.output.count, record.output.begun) == (4, True)
    assert (progress.block_samples, progress.cut.index, progress.deal.sent) == (100, 3, 280)
    assert "SOURCE J0" in progress.header
    assert not progress.passing
