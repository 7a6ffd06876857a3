"""The progress bar of a long run."""

from typing import Any

import jax


def progress_bar(total: int, unit: str, progress: bool | None) -> Any:
    """On standard error. Unless `progress` says otherwise, it shows once a run proves long."""
    from tqdm.auto import tqdm

    hidden = progress is False or jax.process_index() > 0
    delay = 0 if progress else 3
    return tqdm(total=total, unit=unit, delay=delay, mininterval=1, disable=hidden, leave=False)
