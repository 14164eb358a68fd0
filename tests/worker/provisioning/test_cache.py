import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from thetatune_worker.provisioning.cache import ArtifactCache


def obtain(cache, identity, cache_locks, made=None):
    def make(folder):
        if made is not None:
            made.append(identity)
        (folder / "file").write_bytes(bytes(400_000))
        return folder / "file"

    return cache.obtain(identity, "engine", make, cache_locks)


def test_the_cache_evicts_the_least_recently_used_but_nothing_in_play_and_nothing_foreign(tmp_path):
    cache = ArtifactCache(tmp_path, 1, threading.Event())
    (tmp_path / "notes").mkdir()
    (abandoned := tmp_path / f"thetatune-{'0' * 32}.making").mkdir()
    with ExitStack() as playing:
        files = {"a": obtain(cache, "a", playing)}
        for identity in "bcd":
            with ExitStack() as cache_locks:
                files[identity] = obtain(ArtifactCache(tmp_path, 1, threading.Event()), identity, cache_locks)
        assert [identity for identity, file in files.items() if file.exists()] == ["a", "d"]
    with ExitStack() as cache_locks:
        obtain(cache, "e", cache_locks)
    assert (files["a"].exists(), files["d"].exists()) == (False, True)
    assert (tmp_path / "notes").exists()
    assert not abandoned.exists()


def test_workers_that_want_the_same_engine_make_it_once(tmp_path):
    made = []

    def want(_):
        with ExitStack() as cache_locks:
            return obtain(ArtifactCache(tmp_path, 1, threading.Event()), "a", cache_locks, made).stat().st_size

    with ThreadPoolExecutor(6) as workers:
        assert list(workers.map(want, range(6))) == [400_000] * 6
    assert made == ["a"]
