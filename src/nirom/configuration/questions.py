"""The questions of a config, or of a command's flags, put to a surrogate."""

from collections.abc import Mapping
from typing import Any

import nirom
from nirom.errors import InputError
from nirom.io.question_tables import read_distributions, read_readings, stated_distribution
from nirom.io.signal_tables import read_signals
from nirom.surrogate import Surrogate, contents_of

_OF_PARAMETERS = ("distributions", "priors", "within")


def ask(kind: str, rom: Surrogate, question: Mapping[str, Any], **checking: Any) -> Any:
    """Return the answer of the analysis `kind`. The `question` has its arguments, of which some are files."""
    arguments = {key: own for key, own in question.items() if key != "verify"}
    if kind == "calibrate" and (lacking := [key for key in ("readings", "noise") if key not in arguments]):
        raise InputError(f"calibrate needs {' and '.join(lacking)}. Give that as a flag, or in the config.")
    for key in arguments.keys() & _OF_PARAMETERS:
        if isinstance(given := arguments[key], str):
            arguments[key] = read_distributions(given, rom.parameters)
        else:
            arguments[key] = {name: stated_distribution(own) for name, own in given.items()}
    if isinstance(path := arguments.get("readings"), str):
        timeless = rom.outputs if rom.steady else contents_of(rom).run_peaks
        arguments["readings"] = read_readings(path, rom.outputs, timeless)
    if isinstance(path := arguments.get("inputs"), str):
        arguments["inputs"] = read_signals(path, list(rom.inputs))
    return getattr(nirom, kind)(rom, **arguments, **checking)
