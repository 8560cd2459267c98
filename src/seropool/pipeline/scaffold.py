"""A new survey folder."""

from importlib.resources import files
from pathlib import Path

from seropool.common.files import group_rights, write_text
from seropool.common.folder import SurveyFolder
from seropool.errors import ConfigError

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


def init_survey(directory: str | Path, *, example: bool = False) -> None:
    """Make a survey folder with a commented config, or with the simulated example survey.

    The folder may exist already. No file in it is overwritten.
    """
    folder = SurveyFolder(Path(directory))
    if folder.config.exists():
        raise ConfigError(
            f"{folder.root} is a survey folder already. Edit {folder.config}, or name a new folder."
        )
    if folder.root.is_file():
        raise ConfigError(f"{folder.root} is a file. Name a folder, new or existing.")
    with group_rights(folder.root):
        _fill(folder, example)


def _fill(folder: SurveyFolder, example: bool) -> None:
    if example:
        from seropool.simulate.example import write_example

        write_example(folder.root)
    else:
        template = files("seropool.pipeline").joinpath("new_survey.yaml")
        write_text(folder.config, template.read_text(encoding="utf-8"))
    folder.inbox.mkdir(parents=True, exist_ok=True)
    if not (folder.root / ".gitignore").exists():
        write_text(folder.root / ".gitignore", _GITIGNORE)
