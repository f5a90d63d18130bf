import sqlite3
from contextlib import closing

import pytest

from sodarcal.contract.topics import Packet
from sodarcal.errors import InputError
from sodarcal.storage import store
from sodarcal.storage.database import open_database
from sodarcal.storage.run_files import lock_files


def test_outbox_and_saved_state_are_committed_together_or_not_at_all(tmp_path):
    with closing(store.Store(tmp_path / "a", tmp_path / "journal", pytest.fail)) as disk:
        for key in ("kept", "lost"):
            disk.commit()
            disk.put(key, Packet("record/event", b"{}"))
            disk.add_if_new("seen", key)
    with closing(store.Store(tmp_path / "a", tmp_path / "journal", pytest.fail)) as disk:
        assert list(disk.oldest(9)) == ["kept"]
        assert (disk.add_if_new("seen", "kept"), disk.add_if_new("seen", "lost")) == (False, True)


def test_a_full_namespace_drops_its_oldest_key(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "NAMESPACE_SIZE", 3)
    with closing(store.Store(tmp_path / "a", tmp_path / "journal", pytest.fail)) as disk:
        assert [disk.add_if_new("seen", key) for key in "abcdba"] == [True] * 4 + [False, True]


def test_an_older_file_is_migrated_and_a_newer_one_is_refused(tmp_path):
    first, second = "CREATE TABLE t (a); INSERT INTO t VALUES (1)", "ALTER TABLE t ADD b DEFAULT 2"
    open_database(tmp_path / "a", [first]).close()
    with closing(open_database(tmp_path / "a", [first, second])) as database:
        assert database.execute("SELECT * FROM t").fetchall() == [(1, 2)]
    with pytest.raises(InputError, match="format 2, from a later sodarcal"):
        open_database(tmp_path / "a", [first])


def test_a_failed_migration_changes_nothing(tmp_path):
    with pytest.raises(InputError):
        open_database(tmp_path / "a", ["CREATE TABLE t (a); NONSENSE"])
    with closing(sqlite3.connect(tmp_path / "a")) as database:
        assert database.execute("SELECT * FROM sqlite_master").fetchall() == []


def test_a_second_copy_of_a_service_is_refused(tmp_path):
    with (
        lock_files([tmp_path / "lock"], "tilt"),
        pytest.raises(InputError, match="already running"),
        lock_files([tmp_path / "lock"], "tilt"),
    ):
        pass


@pytest.mark.parametrize("spoilt", [b"CREATE TABLE memory", b"outbox", "the format's number"])
def test_a_file_with_a_garbled_schema_or_header_is_set_aside(tmp_path, spoilt):
    store.Store(tmp_path / "a", tmp_path / "journal", pytest.fail).close()
    data = bytearray((tmp_path / "a").read_bytes())
    data[data.index(spoilt) + 1 if isinstance(spoilt, bytes) else 47] = 0xFF
    (tmp_path / "a").write_bytes(data)
    with closing(store.Store(tmp_path / "a", tmp_path / "journal", pytest.fail)) as disk:
        assert "was damaged" in disk.damage
        assert disk.add_if_new("seen", "a")
