"""A bar for a batch."""

from typing import Any

from .._optional import require


class Progress:
    """It does nothing unless it `is_shown`."""

    def __init__(self, is_shown: bool, count: int) -> None:
        self.bar: Any = None
        if is_shown:
            tqdm = require("tqdm.auto", "progress", "progress=True").tqdm
            self.bar = tqdm(total=count, unit="fit", unit_scale=count > 9999)

    def restart(self, count: int, title: str | None = None) -> None:
        if self.bar is not None:
            self.bar.set_description(title, refresh=False)
            self.bar.reset(count)

    def advance(self, count: int) -> None:
        if self.bar is not None:
            with self.bar.get_lock():
                self.bar.update(min(count, self.bar.total - self.bar.n))

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self.bar is not None:
            self.bar.close()
