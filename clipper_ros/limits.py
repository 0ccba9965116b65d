"""The sizes past which input is refused, before anything large is allocated."""

from clipper_ros.errors import InputError

MAX_POINTS = 50_000_000
MAX_ASSOCIATIONS = 250_000
MAX_EXACT_NODES = 5_000
MAX_FILE_BYTES = 8 * 2**30
MAX_HEADER_BYTES = 2**20
MAX_DOCUMENT_BYTES = 16 * 2**20
MAX_QUEUE_LENGTH = 100


def check_limit(count: int, limit: int, what: str, remedy: str) -> None:
    """Raise an `InputError` that names the limit if there are more than `limit` of `what`."""
    if count > limit:
        raise InputError(f"{count:,} {what} are past the limit of {limit:,}; {remedy}")
