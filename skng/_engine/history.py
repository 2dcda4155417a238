"""The rows seen so far, in a form that grows without being copied."""

from dataclasses import dataclass, replace

import numpy as np

from skng._engine.rows import Calendar, Rows


@dataclass(frozen=True, eq=False, slots=True)
class History:
    """Consecutive chunks, each much longer than the next, so that there are few of them."""

    grid: Calendar
    chunks: tuple[Rows, ...]

    @property
    def start(self) -> int:
        """The position of the first row."""
        return self.chunks[0].start

    @property
    def stop(self) -> int:
        """The position after the last row."""
        return self.chunks[-1].stop

    def window(self, start: int, stop: int) -> Rows:
        """Return any stretch of the grid. Rows outside the history are missing."""
        first = self.chunks[0]
        if (start, stop) == (first.start, first.stop):
            return first
        parts = [self._blank(start, min(stop, self.start))] if start < self.start else []
        for chunk in self.chunks:
            if chunk.start < stop and chunk.stop > start:
                parts.append(chunk[max(start - chunk.start, 0) : stop - chunk.start])
        if stop > self.stop or not parts:
            parts.append(self._blank(max(start, self.stop), stop))
        return Rows.join(parts)

    def _blank(self, start: int, stop: int) -> Rows:
        n = max(stop - start, 0)
        X = np.full((len(self.chunks[0].X), n), np.nan)
        return Rows(np.full(n, np.nan), start, self.grid.clock(start, n), X, self.grid)

    def merged(self, new: Rows) -> tuple["History", int]:
        """Let new values win over old ones. Also return the first position that changed."""
        start, stop = min(new.start, self.stop), new.stop
        old = self.window(start, stop)
        y, X, offset = old.y.copy(), old.X.copy(), new.start - start
        np.copyto(y[offset:], new.y, where=~np.isnan(new.y))
        np.copyto(X[:, offset:], new.X, where=~np.isnan(new.X))
        differs = ((y != old.y) & ~np.isnan(y)) | ((X != old.X) & ~np.isnan(X)).any(axis=0)
        changed = start + int(differs.argmax()) if differs.any() else max(stop, self.stop)
        rows = replace(old, y=y, X=X)
        if changed < self.stop:
            before = [self.window(self.start, start)] if self.start < start else []
            after = [self.window(stop, self.stop)] if stop < self.stop else []
            return History(self.grid, (Rows.join([*before, rows, *after]),)), changed
        if stop <= self.stop:
            return self, changed
        chunks = [*self.chunks, rows[self.stop - start :]]
        while len(chunks) > 2 and len(chunks[-2]) < 2 * len(chunks[-1]):
            chunks[-2:] = [Rows.join(chunks[-2:])]
        return History(self.grid, tuple(chunks)), changed
