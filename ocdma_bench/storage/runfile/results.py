"""A result as a run file stores it.

Earlier readers of format 2 ignore a key of a result that they do not know, but fail on such a key of a user. So each
user's SNR is stored in a list beside `per_user`, and is put back on reading.
"""

from typing import Any

_USER_SNRS = "user_snrs_db"


def to_stored(result: dict[str, Any]) -> dict[str, Any]:
    """Return what `Result.to_dict` gave, with the users' SNRs moved into a list of their own."""
    users = [dict(user) for user in result.get("per_user", ())]
    if not any("snr_db" in user for user in users):
        return result
    snrs_db = [user.pop("snr_db") for user in users]
    return result | {"per_user": users, _USER_SNRS: snrs_db}


def from_stored(stored: dict[str, Any]) -> dict[str, Any]:
    """Undo `to_stored`. A result of an earlier version is returned as it is."""
    if _USER_SNRS not in stored:
        return stored
    result = dict(stored)
    snrs_db = result.pop(_USER_SNRS)
    result["per_user"] = [user | {"snr_db": snr_db} for user, snr_db in zip(stored["per_user"], snrs_db, strict=True)]
    return result
