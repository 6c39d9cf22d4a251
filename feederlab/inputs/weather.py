"""Users' weather files as one unbroken series."""

from pathlib import Path

import pandas as pd

from feederlab.inputs.gaps import fill_daily_cycle, fill_irradiance
from feederlab.inputs.series import Place, Weather, clear_sky_ghi
from feederlab.scenario.files import GITARU, Site, WeatherSource


def read_weather(source: WeatherSource, site: Site, year: int | None = None) -> Weather:
    """Read tables of `time` (ISO 8601 with an offset), `ghi`, `temp_air` and `wind_speed`."""
    table = pd.concat(pd.read_csv(file) for file in source.file)
    offset = pd.Timestamp(table["time"].iloc[0]).utcoffset()
    known = GITARU | {"timezone": f"Etc/GMT{-round(offset.total_seconds() / 3600):+d}"}
    place = Place(**known | site.model_dump(exclude_none=True))
    table.index = pd.to_datetime(table["time"], format="ISO8601", utc=True)
    step_s = int(table.index.to_series().diff().median().total_seconds())
    table = table.reindex(columns=["ghi", "temp_air", "wind_speed"]).asfreq(f"{step_s}s")
    ghi = table["ghi"].clip(lower=0).to_numpy()
    frame = pd.DataFrame(
        {
            "ghi": fill_irradiance(ghi, clear_sky_ghi(place, table.index, step_s), step_s),
            "temp_air": fill_daily_cycle(table["temp_air"].to_numpy(), step_s, 25.0),
            "wind_speed": fill_daily_cycle(table["wind_speed"].to_numpy(), step_s, 1.0),
            "filled": table["ghi"].isna(),
        },
        index=table.index,
    )
    return Weather(frame, step_s, place, ", ".join(Path(file).name for file in source.file))
