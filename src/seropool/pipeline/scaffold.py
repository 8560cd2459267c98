"""A new survey folder."""

import filecmp
import logging
import shutil
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

from seropool.common.files import group_rights, replacing, write_text
from seropool.common.folder import SurveyFolder
from seropool.errors import ConfigError

log = logging.getLogger("seropool")

_GITIGNORE = """\
# Lab files and unsuppressed results are restricted.
/data/inbox/
/data/store/
/results/
/reports/
/releases/
/logs/
/.seropool/
/.snakemake/
"""


def init_survey(
    directory: str | Path, *, example: bool = False, from_files: Iterable[str | Path] = ()
) -> None:
    """Make a survey folder with a commented config, or with the simulated example survey.

    With `from_files` the config is drafted from those files, which are copied in, and what each was
    taken for is logged. The folder may exist already. No file in it is overwritten.
    """
    paths = [Path(p) for p in ([from_files] if isinstance(from_files, str | Path) else from_files)]
    if paths and example:
        raise ConfigError("A survey is either the example or made from your files. Ask for one.")
    folder = SurveyFolder(Path(directory))
    if folder.config.exists():
        raise ConfigError(
            f"{folder.root} is a survey folder already. Edit {folder.config}, or name a new folder."
        )
    if folder.root.is_file():
        raise ConfigError(f"{folder.root} is a file. Name a folder, new or existing.")
    with group_rights(folder.root):
        _fill(folder, example, paths)


def _draft(folder: SurveyFolder, paths: list[Path]) -> None:
    from seropool.draft.config import draft_config

    draft = draft_config(paths)
    copies = {path: folder.root / place / path.name for path, place in draft.places.items()}
    for path, copy in copies.items():
        if copy.exists() and not filecmp.cmp(path, copy, shallow=False):
            raise ConfigError(f"{copy} exists, and differs from {path}. Move it, or rename one.")
    for path, copy in copies.items():
        if not copy.exists():
            with replacing(copy) as partial:
                shutil.copyfile(path, partial)
    write_text(folder.config, draft.text)
    for path in paths:
        level = logging.INFO if path in copies else logging.WARNING
        log.log(level, "%s: %s", path.name, draft.verdicts[path])


def _fill(folder: SurveyFolder, example: bool, paths: list[Path]) -> None:
    if paths:
        _draft(folder, paths)
    elif example:
        from seropool.simulate.example import write_example

        write_example(folder.root)
    else:
        template = files("seropool.pipeline").joinpath("new_survey.yaml")
        write_text(folder.config, template.read_text(encoding="utf-8"))
    folder.inbox.mkdir(parents=True, exist_ok=True)
    if not (folder.root / ".gitignore").exists():
        write_text(folder.root / ".gitignore", _GITIGNORE)
