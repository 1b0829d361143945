"""A small simulated farm. WT02's gearbox starts to heat ten days after the training rows end."""

import numpy as np
import pandas as pd

from rotorwatch import Signal

FARM = "simulated"
TURBINES = ["WT01", "WT02", "WT03"]
TIMES = pd.date_range("2024-04-01", "2024-07-11", freq="10min", tz="UTC", inclusive="left")
TRAIN_UNTIL = pd.Timestamp("2024-06-01", tz="UTC")
FAULT_START = TRAIN_UNTIL + pd.Timedelta(days=10)

POWER = "Power (kW)"
WIND = "Wind speed (m/s)"
AIR = "Ambient temperature (°C)"
GEARBOX = "Gearbox oil temperature (°C)"
STATOR = "Stator temperature (°C)"
TARGETS = [POWER, GEARBOX, STATOR]
SIGNALS = [
    Signal(name=POWER, role="power", unit="kW", component="performance"),
    Signal(name=WIND, role="wind_speed", unit="m/s"),
    Signal(name=AIR, role="ambient_temperature", unit="°C"),
    Signal(name=GEARBOX, role="temperature", unit="°C", component="gearbox"),
    Signal(name=STATOR, role="temperature", unit="°C", component="generator"),
]


def lagged(values, rows):
    return pd.Series(values).ewm(halflife=rows).mean().to_numpy()


def simulate():
    random = np.random.default_rng(1)

    def noise(size):
        return random.normal(0, size, len(TIMES))

    farm_wind = 8.5 + lagged(noise(18), 18).clip(-7, 9)
    farm_air = 14 + 4 * np.sin(2 * np.pi * np.arange(len(TIMES)) / 144) + lagged(noise(20), 72).clip(-5, 5)
    fault_days = ((TIMES - FAULT_START) / pd.Timedelta(days=1)).to_numpy()
    turbines = []
    for turbine in TURBINES:
        wind = (farm_wind + noise(0.3)).clip(0)
        load = ((wind**3 - 3**3) / (12**3 - 3**3)).clip(0, 1)
        fault_kelvin = (fault_days / 2).clip(0, 8) if turbine == "WT02" else 0
        columns = {
            "turbine": turbine,
            "time": TIMES,
            POWER: 2000 * load * (1 + noise(0.01)),
            WIND: wind,
            AIR: farm_air + noise(0.2),
            GEARBOX: 38 + 0.5 * farm_air + 18 * lagged(load, 6) + noise(0.4) + fault_kelvin,
            STATOR: 30 + farm_air + 55 * lagged(load**2, 4) + noise(0.6),
        }
        turbines.append(pd.DataFrame(columns))
    return pd.concat(turbines, ignore_index=True).round({signal.name: 2 for signal in SIGNALS})
