"""Any number of synthetic weather years for the capacity-plan example, drawn as its own 50 were."""

from pathlib import Path

import numpy as np
import pandas as pd

HOURS = np.arange(48)
_ZONES = (("north", 600, 0.0, 0.55), ("south", 1000, -0.9, 0.9))  # peak load, windiness, sunniness


def write_years(path: Path, count: int) -> Path:
    rng, parts = np.random.default_rng(7), []
    for year in range(count):
        cold, windy, sunny = rng.normal(1, 0.06), rng.normal(0, 0.6), rng.uniform(0.5, 1)
        front, zones = np.zeros(len(HOURS)), []
        for hour in HOURS[1:]:
            front[hour] = 0.9 * front[hour - 1] + rng.normal(0, 0.4)
        for zone, peak, wind, sun in _ZONES:
            load = peak * cold * (0.78 + 0.2 * np.sin((HOURS - 11) * np.pi / 12)) * rng.normal(1, 0.015, len(HOURS))
            factors = {
                "wind": 1 / (1 + np.exp(-(wind - 0.3 + windy + front + rng.normal(0, 0.2, len(HOURS))))),
                "solar": sun * sunny * np.clip(np.sin((HOURS % 24 - 6) * np.pi / 12), 0, None),
            }
            common = {"scenario": 1975 + year, "zone": zone, "hour": HOURS, "demand": load.round(1)}
            zones += [pd.DataFrame({**common, "tech": tech, "cf": cf.round(4)}) for tech, cf in factors.items()]
        parts.append(pd.concat(zones).assign(gas_price=round(rng.lognormal(np.log(32), 0.45), 2)))
    pd.concat(parts).to_csv(path, index=False)
    return path
