"""A thread-safe cache that is bounded in bytes."""

import threading
from collections.abc import Hashable
from typing import Generic, TypeVar

from cachetools import LRUCache

Value = TypeVar("Value")


class ByteCache(Generic[Value]):
    def __init__(self, capacity: int) -> None:
        self._lock = threading.Lock()
        self.resize(capacity)

    def resize(self, capacity: int) -> None:
        """Empties the cache and sets its capacity."""
        with self._lock:
            self._entries: LRUCache[Hashable, tuple[Value, int]] = LRUCache(capacity, getsizeof=lambda entry: entry[1])

    def get(self, key: Hashable) -> Value | None:
        with self._lock:
            entry = self._entries.get(key)
        return entry[0] if entry else None

    def put(self, key: Hashable, value: Value, size: int) -> None:
        with self._lock:
            if size <= self._entries.maxsize:
                self._entries[key] = value, size
