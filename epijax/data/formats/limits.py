"""How much the reader takes on. Each limit is checked before the work that it guards."""

from epijax._errors import InputError

LIMITS = {"bytes": 500_000_000, "rows": 10_000_000, "columns": 20_000, "cells": 100_000_000}


def check(name: str, **sizes: int) -> None:
    for unit, size in sizes.items():
        if size > LIMITS[unit]:
            raise InputError(
                f"{name} holds more than {LIMITS[unit]:,} {unit}, which is the limit. "
                "Keep only the regions, dates and columns that you need."
            )
