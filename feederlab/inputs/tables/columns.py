"""Column names and their units, however they are spelt."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")


def words(text: str) -> list[str]:
    """Lower case, without accents or punctuation: `Radiación (W/m²)` gives radiacion, w, m2."""
    # Â is what is left of ° or ² in UTF-8 that was once read as Latin-1, and º is often typed for °.
    text = re.sub("Â(?=[°²º])|º", "", text).replace("%", " percent ").replace("Ω", " ohm ")
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", text.casefold())


def squash(text: str) -> str:
    return "".join(words(text))


def _spellings(factors: dict[str, float]) -> dict[str, float]:
    return {unit: factor for units, factor in factors.items() for unit in units.split()}


# Each table gives the factor to the quantity's own unit, by the squashed spelling of the user's.
IRRADIANCE_W_M2 = _spellings({"wm2 wm wperm2 wattm2 wattsm2 wsqm wattsmeter2": 1, "kwm2 kwperm2": 1e3})
IRRADIATION_J_M2 = _spellings(
    {
        "jm2": 1,
        "kjm2 kjhm2": 1e3,
        "whm2 whperm2": 3600,
        "jcm2": 1e4,
        "mjm2 mjhr mjm2hr mjm2h": 1e6,
        "kwhm2 kwhrm2 kwhperm2": 3.6e6,
    }
)
POWER_W = _spellings({"w watt watts": 1, "kw kilowatt kilowatts": 1e3})
ENERGY_J = _spellings({"wh": 3600, "kwh kwhhh": 3.6e6})
SPEED_M_S = _spellings(
    {
        "ms ms1 mps msec meterssecond": 1,
        "kmh kmh1 kph kmph kmhr": 1 / 3.6,
        "mph mph1 mileshour": 0.44704,
        "kn kt kts knots": 0.514444,
    }
)
DURATION_S = _spellings(
    {"s sec secs seconds": 1, "min mins minute minutes": 60, "h hr hrs hour hours": 3600, "d days": 86400}
)
LENGTH_M = _spellings({"m metres meters": 1, "km": 1e3, "ft feet": 0.3048})
CELSIUS = {"c", "degc", "celsius", "degreesc", "degreec", "oc"}
FAHRENHEIT = {"f", "degf", "fahrenheit", "degreesf"}
KELVIN = {"k", "degk", "kelvin"}

_UNITS = {
    *IRRADIANCE_W_M2,
    *IRRADIATION_J_M2,
    *POWER_W,
    *ENERGY_J,
    *SPEED_M_S,
    *DURATION_S,
    *LENGTH_M,
    *CELSIUS,
    *FAHRENHEIT,
    *KELVIN,
    *("percent", "ohmkm", "ts", "avg", "smp", "unit", "units", "utc", "hhmm"),
}


def is_unit(cell: str) -> bool:
    return squash(cell) in _UNITS or cell.strip() == "-" or bool(_BRACKETS.fullmatch(cell.strip()))


@dataclass(frozen=True)
class Column:
    position: int
    name: str
    below: str = ""  # its cell in a row of units under the header
    has_twin: bool = False  # another column has the same name
    stack: tuple[str, ...] = ()  # its cells in a header of several rows, from the top

    def __str__(self) -> str:
        if self.name and not self.has_twin and not self.name.isdigit():
            return repr(self.name[:60])
        shown = " ".join(self.stack[-2:]) if self.has_twin and self.stack else self.name
        return f"column {self.position + 1}" + (f" ({shown[:60]!r})" if shown else "")

    @cached_property
    def aliases(self) -> set[str]:
        """Each cell of its stack and each run of them, squashed: `Solar` over `Rad.` gives solarrad too."""
        cells = [squash(cell) for cell in self.stack]
        return {"".join(cells[top:end]) for end in range(len(cells) + 1) for top in range(end)} - {""}

    @cached_property
    def slug(self) -> str:
        """The name's words outside any brackets, joined by underscores."""
        return "_".join(words(_BRACKETS.sub(" ", self.name)) or words(self.name))

    @cached_property
    def key(self) -> str:
        return self.slug.replace("_", "")

    def unit(self, known: Collection[str]) -> str | None:
        """The one of `known` that stands in brackets, in the row of units, or at the end of the name."""
        stated = [squash(text) for text in (*_BRACKETS.findall(self.name), self.below)]
        endings = ["".join(self.slug.split("_")[-count:]) for count in (4, 3, 2, 1)]
        return next((unit for unit in (*stated, *endings) if unit in known), None)

    def stem(self, known: Collection[str]) -> str:
        """The key without a unit at its end: `Load_kW` gives load."""
        parts = self.slug.split("_")
        cut = next((cut for cut in range(1, len(parts))[-4:] if "".join(parts[cut:]) in known), len(parts))
        return "".join(parts[:cut])


def named(columns: Iterable[Column], pattern: str) -> list[Column]:
    """The columns whose whole key fits a regular expression."""
    return [column for column in columns if re.fullmatch(pattern, column.key)]


def listing(columns: Iterable[Column]) -> str:
    names = [str(column) for column in columns]
    return ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
