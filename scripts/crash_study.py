"""Kill `run`, `accept` and `erase` at random moments and fill their disk; check the recovery.

    python scripts/crash_study.py --kills 100 --full-disks 10

Each trial disturbs a command on a small simulated survey, repeats it with no other step but a run,
and compares the outcome with an undisturbed one. Full disks are a small tmpfs in a mount namespace
of this script's own, which needs Linux.
"""

import argparse
import csv
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from seropool.common.folder import SurveyFolder
from seropool.record.fingerprint import read_state
from seropool.record.history import history, verify_store
from seropool.simulate.draw import simulate_survey

SEROPOOL = [sys.executable, "-m", "seropool"]
RUN = [*SEROPOOL, "run", "--cores", "2"]
MARKER = "SIMULATED-PERSON"
ROOM_TO_TRY = 16 * 1024
"""Bytes. A command that leaves the folder no larger needs about this much on its way."""
UNSHARE = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else [])]
KILLS = {
    "SIGKILL to every process": lambda run: os.killpg(run.pid, signal.SIGKILL),
    "SIGKILL to seropool alone": lambda run: run.kill(),
    "SIGTERM to every process": lambda run: os.killpg(run.pid, signal.SIGTERM),
}


@dataclass
class Scenario:
    """A survey that is ready for a command, and what that and a run do if left alone."""

    name: str
    command: list[str]
    start: Path
    before: dict[str, bytes]
    after: dict[str, bytes]
    own_entries: int
    """The ledger's length after the command. The run that follows may add to it."""
    ledger_entries: int
    seconds: float
    changes: int
    bytes_written: int

    @classmethod
    def rehearse(cls, name: str, command: list[str], start: Path, end: Path) -> "Scenario":
        shutil.copytree(start, end)
        began = time.monotonic()
        with subprocess.Popen([*command, end], stderr=subprocess.DEVNULL) as run:
            changes = sum(1 for _ in file_changes(end, run, command))
        require(run.returncode == 0, f"the undisturbed {name} failed")
        seconds, written = time.monotonic() - began, size_of(end) - size_of(start)
        own_entries = len(history(SurveyFolder(end)))
        if command != RUN:
            subprocess.run([*RUN, end], stderr=subprocess.DEVNULL, check=True)
        return cls(
            name,
            command,
            start,
            published(start),
            published(end),
            own_entries,
            len(history(SurveyFolder(end))),
            seconds,
            changes,
            max(written, ROOM_TO_TRY),
        )

    def check_recovery(self, folder: Path) -> None:
        for name, content in published(folder).items():
            whole = content in (self.before.get(name), self.after.get(name))
            require(whole, f"{name} is neither the old file nor the new one")
        survey = SurveyFolder(folder)
        require(not verify_store(survey), "the archive or ledger does not verify as it was left")
        # What the ledger has needs no repeating: the next run must complete it.
        if self.command != RUN and len(history(survey)) < self.own_entries:
            again = subprocess.run([*self.command, folder], capture_output=True, text=True)
            require(again.returncode == 0, f"the repeated command failed:\n{again.stderr}")
        again = subprocess.run([*RUN, folder], capture_output=True, text=True)
        require(again.returncode == 0, f"the next run failed:\n{again.stderr}")
        require(published(folder) == self.after, "results differ from an undisturbed run's")
        require(not verify_store(survey), "the archive or ledger does not verify")
        require(len(history(survey)) == self.ledger_entries, "the ledger differs")
        require(self.name != "erase" or not holds_marker(folder), "erased text is left")


def scenarios(scratch: Path) -> Iterator[Scenario]:
    """A first run; a run that meets a replaced file and a new round; then accept, and erase."""
    first, second, spare = scratch / "first", scratch / "second", scratch / "spare"
    simulate_survey([0.05], pools=20, strata=2, retest=True, seed=1).write(first)
    yield Scenario.rehearse("first run", RUN, first, second)
    simulate_survey([0.05, 0.1], pools=20, strata=2, retest=True, seed=2).write(spare)
    shutil.copytree(spare / "data/inbox", second / "data/inbox", dirs_exist_ok=True)
    # A pool that is listed twice, which draws a warning.
    extra, third = second / "data/inbox/extra.csv", scratch / "third"
    with min(spare.glob("data/inbox/**/*.csv")).open(encoding="utf-8") as stream:
        row = next(csv.DictReader(stream)) | {"pool_id": MARKER}
    extra.write_text("".join(f"{','.join(cells)}\n" for cells in (row, row.values(), row.values())))
    yield Scenario.rehearse("update", RUN, second, third)

    (third / "data/inbox/extra.csv").unlink()
    ids = [warning.id for warning in read_state(SurveyFolder(third).store).open_warnings()]
    require(bool(ids) and holds_marker(third), "there is nothing to accept or erase")
    for name, subjects in {"accept": ids, "erase": ["extra.csv"]}.items():
        command = [*SEROPOOL, name, *subjects, "--reason", "a study", "--dir"]
        yield Scenario.rehearse(name, command, third, scratch / name)


def holds_marker(folder: Path) -> bool:
    files = (path for path in folder.rglob("*") if path.is_file())
    return any(MARKER.encode() in path.read_bytes() for path in files)


def published(folder: Path) -> dict[str, bytes]:
    """Each result and report. Those that give the time of a delivery are only checked for form."""
    found = {}
    for path in [*folder.glob("results/**/*"), *folder.glob("reports/**/*")]:
        if path.is_file() and not path.name.startswith("."):
            content = path.read_bytes()
            if path.suffix == ".html":
                content = content.rstrip()[-len("</html>") :]
            elif path.name in ("status.json", "manifest.json", "quality.json"):
                content = content.rstrip()[-1:]
            found[path.relative_to(folder).as_posix()] = content
    return found


def file_changes(folder: Path, run: subprocess.Popen, command: list[str]) -> Iterator[None]:
    """Yield whenever the run is seen to add or remove a file."""
    seen = None
    while run.poll() is None:
        now = [(top, sorted(names)) for top, _, names in os.walk(folder)]
        if now != seen:
            yield
        seen = now
        time.sleep(0.05 if command == RUN else 0.001)  # the others write in one short burst


def kill_trial(scenario: Scenario, folder: Path, chance: random.Random) -> str:
    """Half the moments are uniform in time; half follow a write, which few of those would hit."""
    how = chance.choices(list(KILLS), weights=[6, 2, 2])[0]
    while True:
        shutil.copytree(scenario.start, folder)
        began = time.monotonic()
        run = subprocess.Popen(
            [*scenario.command, folder], stderr=subprocess.DEVNULL, process_group=0
        )
        if chance.random() < 0.5:
            delay = chance.uniform(0, scenario.seconds)
            moment = f"after {delay:.1f} s"
            with suppress(subprocess.TimeoutExpired):
                run.wait(delay)
        else:
            count = chance.randint(1, scenario.changes)
            moment = f"at file change {count}"
            for _ in zip(range(count), file_changes(folder, run, scenario.command), strict=False):
                pass
        if run.poll() is None:
            break
        # It finished first, so this was no kill; the machine may be quicker than it was.
        scenario.seconds = time.monotonic() - began
        shutil.rmtree(folder)
    KILLS[how](run)
    run.wait()
    scenario.check_recovery(folder)
    with suppress(ProcessLookupError):
        os.killpg(run.pid, signal.SIGKILL)
    return f"{how} {moment}"


def disk_trial(scenario: Scenario, folder: Path, chance: random.Random) -> str:
    disk = folder / "disk"
    disk.mkdir(parents=True)
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", disk], check=True)
    try:
        survey = shutil.copytree(scenario.start, disk / "survey")
        room = chance.randrange(scenario.bytes_written)
        (disk / "filler").write_bytes(bytes(shutil.disk_usage(disk).free - room))
        run = subprocess.run([*scenario.command, survey], capture_output=True, text=True)
        if run.returncode:
            plain = "space" in run.stderr and "Traceback" not in run.stderr
            require(plain and run.returncode == 1, f"exit {run.returncode} with:\n{run.stderr}")
        (disk / "filler").unlink()
        scenario.check_recovery(survey)
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)
    return f"{room // 1024} KiB free, {'stopped' if run.returncode else 'had room enough'}"


def size_of(folder: Path) -> int:
    return sum(path.stat().st_blocks * 512 for path in folder.rglob("*") if path.is_file())


def require(condition: bool, complaint: str) -> None:
    if not condition:
        raise AssertionError(complaint)


def can_mount() -> bool:
    trial = [*UNSHARE, "true"]
    return bool(shutil.which("unshare")) and not subprocess.run(trial).returncode


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--full-disks", type=int, default=10)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=["first run", "update", "accept", "erase"])
    parser.add_argument("--in-namespace", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.full_disks and not options.in_namespace:
        if not can_mount():
            sys.exit("This system allows no mount namespace. Pass --full-disks 0.")
        os.execvp("unshare", [*UNSHARE, sys.executable, *sys.argv, "--in-namespace"])

    trials = [disk_trial] * options.full_disks + [kill_trial] * options.kills
    chance, failed = random.Random(options.seed), 0
    chance.shuffle(trials)
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        cases = list(scenarios(Path(scratch)))
        cases += cases[:2]  # a run has far more steps
        cases = [case for case in cases if case.name in (options.only or [case.name])]
        for number, trial in enumerate(trials, 1):
            scenario, folder = cases[(number - 1) % len(cases)], Path(scratch, f"trial-{number}")
            try:
                outcome = f"{trial(scenario, folder, chance)}: recovered"
            except AssertionError as complaint:
                outcome, failed = f"{trial.__name__} FAILED: {complaint}", failed + 1
            print(f"{number:3} {scenario.name}: {outcome}", flush=True)
            shutil.rmtree(folder, ignore_errors=True)
    print(f"Recovered from {len(trials) - failed} of {len(trials)} disturbances.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
