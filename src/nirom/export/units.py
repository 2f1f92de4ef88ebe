"""Units as FMI defines them: by their powers of the base units of the SI, a factor and an offset."""

import re
from functools import cache
from typing import Any

_BASES = {"[mass]": "kg", "[length]": "m", "[time]": "s", "[current]": "A", "[temperature]": "K"}
_BASES |= {"[substance]": "mol", "[luminosity]": "cd"}
_AMBIGUOUS = ("C", "F")  # a temperature as often as a charge or a capacitance
_TERM = r"\(*([^\W\d]+|°[CF]?|%|1)\)*((\^|\*\*)?-?\d|⁻?[¹²³⁴])?\)*"
_OPERATOR = r" ?(?:(?<!\*)\*(?!\*)|[/·. ]) ?"
_PRODUCT_AFTER_SLASH = r"/[^()]*(?<!\*)[·.* ](?!\*)"  # W/m²·K is read both ways


def in_base_units(text: str) -> dict[str, str] | None:
    """Return the attributes of the element `BaseUnit`, or None for a unit that is unknown or ambiguous."""
    if text in _AMBIGUOUS or not all(re.fullmatch(_TERM, term) for term in re.split(_OPERATOR, text)):
        return None
    if re.search(_PRODUCT_AFTER_SLASH, text.replace("/ ", "/").replace(" /", "/")):
        return None
    # Modelica writes W/(m2.K).
    spelled = re.sub(r"(?<=[^\W\d])(-?[0-9])", r"**\1", text.replace(".", "*"))
    try:
        zero, one = (_registry().Quantity(value, spelled).to_base_units() for value in (0.0, 1.0))
        powers = {_BASES[kind]: str(int(power)) for kind, power in one.dimensionality.items()}
    except Exception:  # its parser raises almost anything
        return None
    powers |= {"rad": "1"} if "radian" in str(one.units).split(" /")[0] else {}
    scale = {"factor": one.magnitude - zero.magnitude, "offset": zero.magnitude}
    return powers | {name: f"{value:.15g}" for name, value in scale.items() if value != (name == "factor")}


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
