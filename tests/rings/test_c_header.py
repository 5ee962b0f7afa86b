import shutil
import signal
import subprocess

import pytest

from ringrfi import RingReader
from ringrfi.base.shipped import shipped_directory

SOURCES = shipped_directory("c")
FLAGS = ["-D_GNU_SOURCE", "-O2", "-Wall", "-Wextra", "-Werror"]

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


def test_the_c_examples_work_with_the_daemon(node, tmp_path):
    for example in ("writer", "reader"):
        source = SOURCES / f"example_{example}.c"
        subprocess.run(["cc", *FLAGS, "-o", tmp_path / example, source], check=True)
    node.configure(output_ring={"blocks": 3, "group": 4}).start()
    section = node.section
    write = [tmp_path / "writer", f"/{section.input_ring.name}", "3", "100", "128"]
    with subprocess.Popen(write, stdin=subprocess.PIPE) as writer:
        writer.stdin.write(b"".join(node.block(index).tobytes() for index in range(6)))
        writer.stdin.flush()
        read = [tmp_path / "reader", f"/{section.output_ring.name}", "2", "0", "6"]
        done = subprocess.run(read, capture_output=True, check=True, timeout=60)
        assert b"busy" in subprocess.run(write, capture_output=True, check=False).stderr
    band = {"sample_time": 1.31072e-3, "first_mhz": 500, "channel_mhz": -200 / 128}
    assert done.stdout == b"".join(node.cleaned(index, band)[2].tobytes() for index in range(6))
    start_ns = node.reader().observation.start_ns
    assert done.stderr.decode().splitlines()[5] == f"example 5 {start_ns + 655_360_000} good"
    wrong = subprocess.run([*write[:-1], "64"], capture_output=True, check=False)
    assert b"File exists" in wrong.stderr


def writer_with(tmp_path, replacement):
    """The example writer, with a function of the C library replaced."""
    (tmp_path / "replaced.c").write_text(
        f'#include <signal.h>\n#include "ringrfi.h"\n{replacement}'
    )
    sources = [SOURCES / "example_writer.c", tmp_path / "replaced.c"]
    subprocess.run(
        ["cc", "-D_GNU_SOURCE", "-I", SOURCES, "-o", tmp_path / "a", *sources], check=True
    )
    return lambda name: (
        subprocess.run([tmp_path / "a", f"/{name}", "1", "2", "2"], input=b"abcd").returncode
    )


def test_a_writer_killed_while_it_creates_its_ring_can_start_again(name, tmp_path):
    killed = "int posix_fallocate(int fd, off_t at, off_t size) { return raise(SIGKILL); }"
    assert writer_with(tmp_path, killed)(name) == -signal.SIGKILL
    assert writer_with(tmp_path, "")(name) == 0
    with RingReader(name) as ring:
        assert ring.read_block(0)[1].tobytes() == b"abcd"


def test_a_writer_opens_a_ring_that_protected_regular_guards(name, tmp_path):
    # What the kernel does with another user's file, without changing this machine's setting.
    write = writer_with(
        tmp_path,
        """int shm_open(const char *name, int flags, mode_t mode) {
            char path[300] = "/dev/shm";
            int exists = !access(strcat(path, name), F_OK);
            if (exists && (flags & (O_CREAT | O_EXCL)) == O_CREAT) return errno = EACCES, -1;
            return open(path, flags, mode);
        }""",
    )
    assert [write(name), write(name)] == [0, 0]
    with RingReader(name) as ring:
        assert ring.committed == 2


@pytest.mark.skipif(not shutil.which("c++"), reason="there is no C++ compiler")
def test_the_header_is_valid_cpp():
    subprocess.run(["c++", *FLAGS, "-fsyntax-only", "-x", "c++", SOURCES / "ringrfi.h"], check=True)
