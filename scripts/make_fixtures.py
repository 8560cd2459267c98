"""Make a small simulated store and its release bundles in this version's formats.

    python scripts/make_fixtures.py

They go to tests/fixtures/format-N/. Once a format has been released its folder is never made
again: the tests on it prove that later versions still read what users already have.
"""

import os
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from seropool.common.folder import SurveyFolder
from seropool.config import load_config
from seropool.pipeline.launch.runner import run_workflow
from seropool.record.acceptance import accept
from seropool.record.history import withdraw
from seropool.release.freeze import make_release
from seropool.results.bundle import FORMAT
from seropool.store.ingest import ingest

OPERATOR = "fixture-operator"
UNMAPPED = "Simulated Person"
ROUNDS = ("1", "2 ../spring")
SITES = ("=1+1", "NA", "007", "北京")
CONFIG = """\
survey: {title: Format fixture, agency: Example agency, simulated: true, rounds: [1, 2 ../spring]}
strata: [site, sex]
population: {file: data/population.csv}
assays: {elisa: {sensitivity: 95/100, specificity: 0.995}}
report: {suppress_below: 5}
"""


def lab_file(label: str, seed: int) -> str:
    """Dorfman pools of 4. The first stratum has only two positive pools."""
    rng = np.random.default_rng(seed)
    lines = ["round,site,sex,pool_id,parent_id,pool_size,result,collector"]
    for number, (site, sex) in enumerate((site, sex) for site in SITES for sex in "fm"):
        positives = rng.integers(8, 16) if number else 2
        for pool in range(rng.integers(41, 60)):
            name, positive = f"s{number}-{pool}", pool < positives
            lines.append(f"{label},{site},{sex},{name},,4,{positive:d},{UNMAPPED}")
            for member in range(4 if positive else 0):
                lines.append(f"{label},{site},{sex},{name}-{member},{name},1,{member == 0:d},")
    return "\n".join(lines) + "\n"


def write_survey(root: Path) -> SurveyFolder:
    """A survey folder with one file a round in its inbox, not yet run."""
    folder = SurveyFolder(root)
    people = [f"{site},{sex},{900 + 70 * n}" for n, site in enumerate(SITES) for sex in "fm"]
    texts = {
        folder.config: CONFIG,
        root / "data" / "population.csv": "\n".join(["site,sex,count", *people, ""]),
        folder.inbox / "first.csv": lab_file(ROUNDS[0], 1),
        folder.inbox / "second.csv": lab_file(ROUNDS[1], 2),
    }
    for path, text in texts.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    return folder


def main() -> None:
    target = Path(__file__).parents[1] / "tests" / "fixtures" / f"format-{FORMAT}"
    target.mkdir(parents=True, exist_ok=True)
    os.environ["LOGNAME"] = OPERATOR  # the name that the ledger records
    with TemporaryDirectory() as scratch:
        folder = write_survey(Path(scratch))
        (folder.inbox / "mistake.csv").write_text(lab_file("3", 3), encoding="utf-8")
        ingest(folder, load_config(folder.config))
        withdraw(folder, "mistake.csv", "sent by mistake")
        (folder.inbox / "second.csv").write_text(lab_file(ROUNDS[1], 4), encoding="utf-8")
        lost = ingest(folder, load_config(folder.config)).data_warnings[-1]
        accept(folder, [lost.id], "the plates were read again")
        run_workflow(folder.root, cores=1)
        for form in ("restricted", "publishable"):
            released = make_release(folder.root, ROUNDS[1], publishable=form == "publishable")
            (target / f"{form}.zip").write_bytes(released.path.read_bytes())
        # Without its inbox, so that only the store can give the rounds back.
        kept = [folder.config, folder.root / "data" / "population.csv", *folder.store.rglob("*")]
        with zipfile.ZipFile(target / "store.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(path for path in kept if path.is_file()):
                archive.write(path, path.relative_to(folder.root))


if __name__ == "__main__":
    main()
