"""Run a scenario: send, receive, score."""

import shlex
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bstag.errors import NoTagFoundError, message_with
from bstag.threads import one_thread
from bstag.typing import Progress, part_of
from sim.experiment.capture import score_capture
from sim.experiment.trial import transmission_for
from sim.results.capture import CAPTURE_STEM
from sim.results.link import LinkResult
from sim.results.stored import SCENARIO_FILE
from sim.rigs import rig_for
from sim.scenario import Scenario
from sim.transmission.sending import too_fast


@one_thread()
def measure(
    scenario: Scenario,
    folder: Path | None = None,
    *,
    uri: str | None = None,
    port: str | None = None,
    payload: str | Path | None = None,
    save_capture: bool = False,
    progress: Progress | None = None,
) -> LinkResult:
    """The scenario's result. Captures, and a file that was sent, go into ``folder``."""
    rig = rig_for(scenario, uri, port)
    scenario.check_size()
    with _place(folder, save_capture or not rig.repeatable) as place:
        share = rig.time_share if place else 0
        try:
            trial_stem = None if rig.repeatable else place and place / "probe"
            states, snr_db = rig.survey(scenario, place and place / f"{CAPTURE_STEM}-training")
            sent = transmission_for(
                scenario, rig, payload, trial_stem, states=states, snr_db=snr_db
            )
            stem = place and place / CAPTURE_STEM
            capture = rig.capture(scenario, sent, stem, part_of(progress, 0, share))
            result = score_capture(capture, folder, part_of(progress, share, 1))
        except NoTagFoundError as error:
            if (reason := too_fast(scenario)) is None:
                raise
            raise NoTagFoundError(message_with(error, reason)) from error
    if folder is None:
        result.capture_file = None
    options = {"--uri": uri, "--port": port, "--payload": payload and Path(payload).resolve()}
    words = [str(word) for option in options.items() if option[1] for word in option]
    result.command = shlex.join(["bstag", "run", SCENARIO_FILE, *words])
    return result


@contextmanager
def _place(folder: Path | None, needed: bool) -> Iterator[Path | None]:
    """Where captures go. Without a folder, they are kept only on a failure."""
    if folder is not None or not needed:
        yield folder if needed else None
        return
    place = Path(tempfile.mkdtemp(prefix="bstag-"))
    try:
        yield place
    except BaseException:
        if not any(place.iterdir()):
            place.rmdir()
        raise
    shutil.rmtree(place)
