import os
import time

import polars as pl
import pytest

from youden_tasks.store import cache as cache_module
from youden_tasks.store.cache import Cache

TABLES = {
    "estimates": pl.DataFrame({"marker": ["CK", None], "j": [0.1 + 0.2, float("inf")]}),
    "regions": pl.DataFrame(schema={"area": pl.Float64}),
}


def entry_of(cache, key, days_unused=0):
    before = set(cache.path.glob("*"))
    cache.write(key, TABLES)
    (entry,) = set(cache.path.glob("*")) - before
    os.utime(entry, (time.time() - days_unused * 86_400,) * 2)
    return entry


def test_tables_come_back_exactly_and_only_under_their_key(tmp_path):
    cache = Cache(tmp_path / "cache")
    cache.write("key", TABLES)
    assert {name: (frame.schema, frame.rows()) for name, frame in cache.read("key").items()} == {
        name: (frame.schema, frame.rows()) for name, frame in TABLES.items()
    }
    assert cache.read("other") is None
    assert Cache(cache.path, refresh=True).read("key") is None


def test_other_code_finds_nothing(tmp_path, monkeypatch):
    Cache(tmp_path).write("key", TABLES)
    monkeypatch.setattr(cache_module, "CODE_DIGEST", "other code")
    assert Cache(tmp_path).read("key") is None


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:-1],
        lambda content: content[:200] + bytes([content[200] ^ 1]) + content[201:],
    ],
)
def test_a_damaged_entry_is_a_miss(tmp_path, caplog, damage):
    entry = entry_of(Cache(tmp_path), "key")
    entry.write_bytes(damage(entry.read_bytes()))
    assert Cache(tmp_path).read("key") is None
    assert "damaged" in caplog.text


def test_a_sound_entry_under_another_name_is_a_miss(tmp_path):
    cache = Cache(tmp_path)
    entry_of(cache, "one").replace(entry_of(cache, "two"))
    assert cache.read("two") is None


def test_a_cache_that_cannot_be_written_is_no_error(tmp_path):
    (tmp_path / "cache").touch()
    cache = Cache(tmp_path / "cache")
    cache.write("key", TABLES)
    cache.prune(set())
    assert cache.read("key") is None


def test_pruning_drops_debris_and_old_entries_but_no_file_of_the_users(tmp_path):
    cache = Cache(tmp_path)
    entry_of(cache, "old", days_unused=36)
    entry_of(cache, "killed").rename(tmp_path / f"{'0' * 64}.1a2b.partial")
    kept = {
        entry_of(cache, "recent", days_unused=34),
        entry_of(cache, "in use", days_unused=99),
        entry_of(cache, "read again", days_unused=99),
        entry_of(cache, "user's", days_unused=99).rename(tmp_path / "notes.entry"),
    }
    cache.read("read again")
    cache.prune({"in use"})
    assert set(tmp_path.iterdir()) == kept


def test_pruning_keeps_the_newest_unused_entries_that_fit(tmp_path, monkeypatch):
    cache = Cache(tmp_path)
    entries = [entry_of(cache, str(days), days_unused=days) for days in range(4)]
    monkeypatch.setattr(cache_module, "KEPT_BYTES", 2 * entries[0].stat().st_size)
    cache.prune({"3"})
    assert [entry.exists() for entry in entries] == [True, True, False, True]
