"""Time zones as names and offsets, whichever library's objects they were."""

from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo


def zone_name(zone: tzinfo | None) -> str | None:
    """The name in the IANA database, as zoneinfo, pytz or dateutil keeps it, if there is one."""
    _, _, of_file = str(getattr(zone, "_filename", "")).rpartition("zoneinfo/")
    name = getattr(zone, "key", None) or getattr(zone, "zone", None) or of_file
    return name if name and _named(name) else None


def find_zone(name: str | None, offset: float = 0.0) -> tzinfo:
    """The zone of this name, or where that is unknown, a fixed offset in seconds from UTC."""
    return (name and _named(name)) or timezone(timedelta(seconds=offset))


def _named(name: str) -> tzinfo | None:
    with suppress(KeyError, ValueError, OSError):
        return UTC if name == "UTC" else ZoneInfo(name)
    return None
