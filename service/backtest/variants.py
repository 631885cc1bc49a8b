"""The sites that a sweep compares."""

import math
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from service.errors import InputError
from service.site.load import load_site
from service.site.schema import Site

MOST_VARIANTS = 1000
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[]*\])")


def variants(site_file: Path, changes: Sequence[str], sweeps: Sequence[str]) -> list[tuple[dict[str, str], Site]]:
    """Every combination of the values, each checked as a site before any runs."""
    axes: dict[str, list[str]] = {}
    for sweep in sweeps:
        key, _, listed = (part.strip() for part in sweep.partition("="))
        values = [value.strip() for value in _COMMA_OUTSIDE_BRACKETS.split(listed)]
        if "." not in key or not all(values):
            raise InputError(f"--sweep {sweep}: write it as table.key=a,b,c")
        if key in axes:
            raise InputError(f"--sweep {sweep}: {key} is swept twice")
        if key.endswith(".name"):
            raise InputError(f"--sweep {sweep}: a name is not a setting to compare")
        axes[key] = list(dict.fromkeys(values))
    if (count := math.prod(map(len, axes.values()))) > MOST_VARIANTS:
        raise InputError(f"--sweep: gives {count:,} combinations, but the limit is {MOST_VARIANTS:,}")

    found: list[tuple[dict[str, str], Site]] = []
    for combination in product(*axes.values()):
        chosen = dict(zip(axes, combination, strict=True))
        swept = [f"{key}={value}" for key, value in chosen.items()]
        try:
            found.append((chosen, load_site(site_file, [*changes, *swept])))
        except InputError as error:
            raise InputError(f"--sweep {', '.join(swept)}: {error}") from None
    return found
