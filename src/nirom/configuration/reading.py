"""Reading one YAML config file."""

from pathlib import Path
from typing import Any

import yaml

from nirom._util.files import PathLike
from nirom.errors import InputError
from nirom.io.text import read_text

QUESTIONS = ("sensitivity", "propagate", "calibrate", "optimize")  # the keys of a problem's analyses
SIMULATORS = ("factory", "command", "case", "fmu")  # the keys that give a problem one
MOST_ENTRIES = 1_000_000  # after aliases are expanded


class _Loader(yaml.SafeLoader):
    """Refuses a key that stands twice, and leaves keys and numbers as text for the schema to read.

    YAML 1.1 would make the key `on` true, `010` eight and `1:30` ninety, yet leave `1e-4` as text.
    """

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key {key.value!r} stands twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


for _tag in ("int", "float", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda loader, node: node.value)


def read_config(path: PathLike) -> dict[str, Any]:
    """The mapping in a YAML file. Each problem that it defines gets the file's folder as its own."""
    text = read_text(path)
    try:
        config = yaml.load(text, _Loader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        hint = (
            " Indent with spaces, not tabs."
            if mark and "\t" in text.split("\n")[min(mark.line, text.count("\n"))]
            else ""
        )
        raise InputError(f"{path}{place}: {getattr(error, 'problem', None) or error}.{hint}") from None
    if not isinstance(config, dict):
        raise InputError(f"{path} must hold `key: value` lines; see config/README.md, or run `nirom init`.")
    pending: list[Any] = [config]
    for _ in range(MOST_ENTRIES):
        if not pending:
            break
        if isinstance(item := pending.pop(), dict | list):
            pending += item.values() if isinstance(item, dict) else item
    else:
        raise InputError(f"{path} has over {MOST_ENTRIES:,} entries, or an alias that contains itself.")
    problems = config.get("problems")
    for spec in problems.values() if isinstance(problems, dict) else ():
        if isinstance(spec, dict) and {*SIMULATORS, "snapshots"} & set(spec):
            # Snapshots alone may be laid over a simulator of another file, whose folder must stay.
            key = "folder" if {*SIMULATORS} & set(spec) else "runs_folder"
            spec[key] = str(Path(path).resolve().parent / str(spec.get(key, spec.get("folder", "."))))
    return config
