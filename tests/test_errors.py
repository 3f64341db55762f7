"""An unexpected exception is put down to its real cause."""

import errno
import json
import os
from pathlib import Path

import duckdb
import pytest

from roofwright.errors import RoofwrightError, explain, is_own_fault
from roofwright.files import content_digest, fingerprint

FULL = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), "city/a.parquet")


def caused(error, cause):
    error.__cause__ = cause
    return error


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (FULL, "the disk is full (No space left on device: city/a.parquet). Make room on it."),
        (caused(RuntimeError("the task failed"), FULL), "the disk is full"),
        (duckdb.IOException('IO Error: Could not write file "a": No space left on device'), "the disk is full"),
        (RuntimeError("sqlite3_exec(COMMIT) failed: database or disk is full"), "the disk is full"),
        (MemoryError(), "the memory ran out"),
        (duckdb.OutOfMemoryException("failed to allocate"), "the memory ran out"),
        (PermissionError(errno.EACCES, "Permission denied", "city"), "Permission denied: city."),
        (OSError(errno.EFBIG, "File too large"), "File too large."),
        (duckdb.IOException("IO Error: Read-only file system"), "IO Error: Read-only file system."),
        (TimeoutError(), "TimeoutError."),
        (RoofwrightError("a.laz is cut short"), "a.laz is cut short."),
        (duckdb.BinderException("no such column\nLINE 1"), "a fault in Roofwright, not in your data (BinderException"),
    ],
)
def test_the_real_cause_is_named(error, words):
    said = explain(error)
    assert said.startswith(words)
    assert ("disk" in said) == ("disk" in words)
    assert "\n" not in said


def test_a_fault_of_our_own_says_so_and_where():
    with pytest.raises(TypeError) as raised:
        fingerprint(object())
    said = explain(raised.value)
    assert said.startswith("a fault in Roofwright, not in your data (TypeError: ")
    assert said.endswith(", in fingerprint of files.py). Please report it with this message.")


@pytest.mark.parametrize(
    ("call", "is_ours"),
    [
        (lambda: content_digest([None]), True),
        (lambda: content_digest([Path("no such file")]), False),
        (lambda: json.loads(None), False),
    ],
)
def test_our_own_faults_are_told_from_a_library_s_complaints(call, is_ours):
    with pytest.raises((AttributeError, OSError, TypeError)) as raised:
        call()
    assert is_own_fault(raised.value) == is_ours
