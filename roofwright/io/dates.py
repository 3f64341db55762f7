"""When a survey was flown, as its files tell it. A day is counted from 1 January 1970, and 0 is no day."""

from __future__ import annotations

import datetime as dt
from dataclasses import replace

import numpy as np

from roofwright.io.header import Header

DAY_S = 86_400
EPOCH = dt.date(1970, 1, 1)
EARLIEST = dt.date(1994, 1, 1)  # nothing was scanned from the air before; programs write 1970 or 1980 for no date
GPS_START_S = (dt.date(1980, 1, 6) - EPOCH).days * DAY_S
ADJUSTMENT_S = 1e9  # which LAS takes off standard GPS time
UNADJUSTED_S = 8e8  # 2037 as an adjusted time, and 2005 as a standard one
WEEK_TIME_S = 14 * DAY_S  # it counts from a Sunday of no known date, and a flight may run on into the next week
JUST_SAVED_DAYS = 30


def day_of(date: dt.date) -> int:
    return (date - EPOCH).days


def date_of(day: int) -> dt.date:
    return EPOCH + dt.timedelta(int(day))


def today() -> int:
    """The latest that it is anywhere."""
    return day_of(dt.datetime.now(dt.UTC).date()) + 1


def gps_days(times_s: np.ndarray) -> np.ndarray:
    """The (n,) uint16 day of each GPS time. The values tell its kind, since many programs write that flag wrongly.

    Week time, zeros and times that lie in the future give none. Drones may write Unix time, which is ten years ahead.
    """
    if len(times_s) > 2:
        first, last = ends_s = np.array([times_s.min(), times_s.max()])
        if last - first < DAY_S and (ends := gps_days(ends_s))[0] == ends[1]:
            return np.full(len(times_s), ends[0])
    with np.errstate(invalid="ignore", over="ignore"):
        is_standard = times_s >= UNADJUSTED_S
        days = (times_s + np.where(is_standard, GPS_START_S, GPS_START_S + ADJUSTMENT_S)) / DAY_S
        days = np.where(is_standard & (days >= today() + 1), times_s / DAY_S, days)
        is_known = (np.abs(times_s) > WEEK_TIME_S) & (days >= day_of(EARLIEST)) & (days < today() + 1)
    return np.where(is_known, days, 0).astype(np.uint16)


def with_date(header: Header, date: dt.date | None) -> Header:
    """With the date that a file states for itself. One of the last month tells only that it has just been saved."""
    if not date or date < EARLIEST or day_of(date) > today():
        return header
    if today() - day_of(date) <= JUST_SAVED_DAYS:
        return replace(header, is_just_saved=True)
    return replace(header, created=date.isoformat())
