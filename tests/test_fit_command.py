"""`nirom fit` loses no model: neither the new one to a signal, nor an earlier one to the new."""

import signal
from dataclasses import replace

import pytest
from support import by_hand

import nirom
from nirom.cli.main import main
from nirom.surrogate import Surrogate, contents_of

SIGNALS = [signal.SIGINT, signal.SIGTERM]


def model(seed, limit=""):
    """Return a model that is told apart by its `seed`, and is trusted unless it has a `limit`."""
    contents = contents_of(by_hand({(1, 0): [-1.0]}, [1.0]))
    return Surrogate(replace(contents, record=replace(contents.record, seed=seed, limit=limit)))


@pytest.fixture
def deaths():
    """Give the list of each SIGTERM that would have ended the process."""
    noted = []
    before = signal.signal(signal.SIGTERM, lambda number, _: noted.append(number))
    yield noted
    signal.signal(signal.SIGTERM, before)


@pytest.fixture
def fit_by(tmp_path, monkeypatch, deaths):
    """Give a function that runs the command with another function in place of `nirom.fit`."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "nirom.yaml").write_text("problems: {mine: {factory: 'support:decay'}}")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # the tests may run in the background

    def run(fit):
        monkeypatch.setitem(vars(nirom), "fit", lambda *_, **__: fit())
        return main(["fit"])

    yield run
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("sent", SIGNALS)
def test_a_signal_interrupts_the_fit_whose_best_model_is_saved(fit_by, sent, deaths):
    def fit():
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(sent)
        return model(7, "interrupt")

    handler = signal.getsignal(sent)
    assert fit_by(fit) == 130 and deaths == [sent] * (sent == signal.SIGTERM)
    assert nirom.load("rom.nc").info["seed"] == 7 and signal.getsignal(sent) == handler


@pytest.mark.parametrize("sent", SIGNALS)
def test_a_signal_does_not_interrupt_the_saving(fit_by, sent, deaths, monkeypatch):
    save = Surrogate.save

    def disturbed(rom, path):
        signal.raise_signal(sent)
        assert not deaths
        save(rom, path)

    monkeypatch.setattr(Surrogate, "save", disturbed)
    assert fit_by(lambda: model(7)) == 0 and nirom.load("rom.nc").info["seed"] == 7


def test_a_trusted_model_is_copied_before_an_untrusted_one_replaces_it(fit_by, tmp_path, capsys):
    for seed, limit in enumerate(["", "", "interrupt", "time", "", "time"]):
        fit_by(lambda: model(seed, limit))  # noqa: B023 (it is called at once)
    kept = {path.name: nirom.load(path).info["seed"] for path in tmp_path.glob("*.nc")}
    assert kept == {"rom.earlier.nc": 1, "rom.earlier-2.nc": 4, "rom.nc": 5}
    said = capsys.readouterr().err
    assert said.count("is kept as") == 2 and "rom.earlier.nc" in said and "rom.earlier-2.nc" in said
