"""Lists the files that a scan reads and writes, so that no output destroys a user's file."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from ccs_drivers.radio.uris import EMULATOR, URIS_VARIABLE
from ccs_hw.api.backends import Job
from ccs_hw.events.progress import Progress
from ccs_hw.formats import kinds
from ccs_hw.formats.exports.rtl_power_text import is_simulation
from ccs_hw.formats.overwrite import FOLDER, Guard, Target, check_outputs
from ccs_hw.settings import Settings


class OutputFiles:
    """A scan's outputs. The constructor refuses any that would overwrite an input or other data."""

    def __init__(
        self, job: Job, inputs: Sequence[Path], *, has_receivers: bool, csv_is_last_word: bool
    ) -> None:
        self.progress = Progress()
        self.all = list(_outputs(job, has_receivers, csv_is_last_word))
        self.inputs = [*inputs, *_inputs(job)] if self.all else []
        check_outputs(self.all, self.inputs)

    def guard(self, path: Path) -> Guard:
        return Guard(next(target for target in self.all if target.path == path), self.progress)


def _outputs(job: Job, has_receivers: bool, csv_is_last_word: bool) -> Iterator[Target]:
    settings, append = job.settings, job.settings.append
    # A simulation that was not asked for by name suggests that a radio was forgotten.
    is_default_sim = not (has_receivers or settings.backend)
    if settings.csv:
        # --append may have been meant for another log, and a last argument as the file to search.
        # A simulation then appends only to simulated rows.
        has_other_log = settings.journal or settings.transmissions
        is_ambiguous = is_default_sim or has_other_log or csv_is_last_word
        restricted = is_ambiguous and settings.backend_name == "sim" and not has_receivers
        yield Target(
            "the file for rows" if csv_is_last_word else "--csv",
            settings.csv,
            kinds.ROWS,
            append,
            # The user may have meant to search it, as in `--csv *.csv`.
            keep_old=is_default_sim or csv_is_last_word or job.survey is not None,
            may_append=lambda head: not restricted or is_simulation(head, job.channels[0].low_hz),
        )
    if path := settings.transmissions:
        kind, keep_old = kinds.TRANSMISSIONS, is_default_sim
        yield Target("--transmissions", path, kind, append, keep_old, lambda _: not is_default_sim)
    if settings.journal:
        yield Target("--journal", settings.journal, kinds.JOURNAL, append)
    if settings.plot:
        yield Target("--plot", settings.plot, kinds.PLOT, keep_old=is_default_sim)
    for export in settings.export:
        yield Target("--export", export.path, kinds.EXPORTS[export.format])
    if settings.annotate and isinstance(settings.recording, Path) and job.recording:
        from ccs_hw.formats.exports.annotations import annotations_kind

        kind = annotations_kind(settings.annotate, job.recording, settings.recording)
        yield Target("--annotate", settings.annotate, kind)
    for flag, folder in ("--record", settings.record), ("--save", settings.save):
        if folder:
            yield Target(flag, folder, FOLDER)


def _inputs(job: Job) -> list[Path]:
    settings = job.settings
    named = [settings.recording, settings.channels, settings.baseline, settings.plan]
    named += [settings.secret_key, *(Path(name) for name in [settings.profile] if name)]
    paths = [path for path in named if isinstance(path, Path)]
    paths += _scenes(settings)
    if settings.allowed_keys:
        paths += settings.allowed_keys.glob("*.key")
    if job.recording and isinstance(settings.recording, Path):
        from ccs_hw.formats.recordings import files_of

        paths += files_of(settings.recording, job.recording)
    # Some of those are only names, such as that of a built-in profile, or `-`.
    return [path for path in paths if os.path.lexists(path) and not os.path.isdir(path)]  # noqa: PTH112


def _scenes(settings: Settings) -> list[Path]:
    """Returns the scene files that `emulator:` URIs name."""
    uris = settings.uris or os.environ.get(URIS_VARIABLE, "").split(",")
    emulated = (uri for uri in map(str.strip, uris) if uri.lower().startswith(EMULATOR))
    names = (uri[len(EMULATOR) :] for uri in emulated)
    return [Path(os.path.expanduser(name)) for name in names if name]  # noqa: PTH111
