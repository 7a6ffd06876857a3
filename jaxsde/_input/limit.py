"""The limit on the number of series, for reading them and for fitting them."""

MAX_SERIES = 100_000


def check_series_count(count: int) -> None:
    if count > MAX_SERIES:
        raise ValueError(
            f"There are {count:,} series, and the limit is {MAX_SERIES:,}. Take them in parts."
        )
