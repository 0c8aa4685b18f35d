"""Did this document exist by then? RFC 3161 stamps, verified offline and created."""

from audit.checks.timestamp.create import create_timestamp
from audit.checks.timestamp.verify import verify_timestamp

__all__ = ["create_timestamp", "verify_timestamp"]
