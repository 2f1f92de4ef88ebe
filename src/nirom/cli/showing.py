"""The commands that show a model in a browser: report and explore."""

from argparse import Namespace
from contextlib import suppress

import nirom
from nirom.errors import InputError
from nirom.io import storage
from nirom.io.writing import write_text


def report(options: Namespace) -> None:
    from nirom.pages.model_report import page_of

    output = options.output or options.model.with_suffix(".html")
    if output.suffix.lower() not in (".html", ".htm") or output.resolve() == options.model.resolve():
        raise InputError(f"The output {output} must end in .html, and not be the model.")
    write_text(page_of(storage.read(options.model), options.model.name), output)
    print(f"Wrote {output}.")


def explore(options: Namespace) -> None:
    from nirom.pages.serving import serve

    def announce(address: str) -> None:
        print(f"Exploring {options.model} at {address} (Ctrl-C ends it)", flush=True)

    rom = nirom.load(options.model)
    with suppress(KeyboardInterrupt):
        serve(rom, options.model.name, options.port, not options.no_browser, announce)
