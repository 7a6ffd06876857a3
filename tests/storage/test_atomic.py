"""A file is whole, old or new, with nothing beside it."""

import errno
import os
import resource
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jaxsde as js
from jaxsde._storage import atomic

KILLED_IN_A_WRITE = """
import os, runpy, sys
with runpy.run_path(sys.argv[1])["replacing"](sys.argv[2]) as stream:
    stream.write(b"half")
    stream.flush()
    os.kill(os.getpid(), 9)
"""


@pytest.fixture(params=["nameless draft", "named draft"])
def file(request, tmp_path, monkeypatch):
    if request.param == "named draft":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    return tmp_path / "result.npz"


def test_racing_writers_leave_one_whole_file(file):
    def save_and_load(length):
        js.save(file, np.full(length, length))
        found = js.load(file)
        return np.all(found == len(found))

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(save_and_load, [20_000, 60_000, 10] * 20))
    assert os.listdir(file.parent) == [file.name]


def test_a_write_that_runs_out_of_room_keeps_the_old_file(file):
    js.save(file, "old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        with pytest.raises(OSError) as raised:
            js.save(file, np.ones(10_000))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (raised.value.errno, raised.value.filename) == (errno.EFBIG, str(file))
    assert js.load(file) == "old" and os.listdir(file.parent) == [file.name]


def test_a_kill_keeps_the_old_file_and_any_draft_goes_with_the_next_write(file):
    js.save(file, "old")
    nameless = atomic._open_nameless(file.parent)
    start = "import os; vars(os).pop('O_TMPFILE', 0)" if nameless is None else ""
    command = [sys.executable, "-c", start + KILLED_IN_A_WRITE, atomic.__file__, file]
    assert subprocess.run(command).returncode == -signal.SIGKILL
    assert js.load(file) == "old" and len(os.listdir(file.parent)) == 1 + (nameless is None)
    js.save(file, "new")
    assert js.load(file) == "new" and os.listdir(file.parent) == [file.name]


@pytest.mark.parametrize("dangling", [False, True])
def test_a_link_stays_a_link(file, dangling):
    if not dangling:
        js.save(file, "old")
    (link := file.with_name("link")).symlink_to(file.name)
    js.save(link, "new")
    assert link.is_symlink() and js.load(file) == "new"


def test_permissions_are_those_of_a_plain_write(file):
    (plain := file.with_name("plain")).write_text("")
    js.save(file, "old")
    assert file.stat().st_mode == plain.stat().st_mode
    file.chmod(0o640)
    js.save(file, "new")
    assert stat.S_IMODE(file.stat().st_mode) == 0o640


def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit(pipe.read_bytes)
        with atomic.replacing(pipe) as stream:
            stream.write(b"page")
    assert received.result() == b"page" and pipe.is_fifo()


def test_an_error_names_the_file_and_the_longest_name_works(file):
    with pytest.raises(FileNotFoundError, match=r"result\.npz/inner'"):
        js.save(file / "inner", 1)
    with pytest.raises(IsADirectoryError):
        js.save(file.parent, 1)
    for content in 1, 2:
        js.save(file.with_name("n" * 255), content)
    assert js.load(file.with_name("n" * 255)) == 2
