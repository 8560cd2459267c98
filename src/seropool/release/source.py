"""The running code as a wheel, and the pins of what it runs on, for a restricted bundle."""

import base64
import hashlib
import stat
import tomllib
import zipfile
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from seropool import __version__
from seropool.common.files import write_text
from seropool.pipeline.launch.runner import workflow_directory

SOFTWARE = "software"
PINS = f"{SOFTWARE}/requirements.txt"

_PACKAGE = Path(__file__).parents[1]
_MODEL_EXTRA = "multilevel"
_ZIP_EPOCH = (1980, 1, 1, 0, 0, 0)
_WHEEL = "Wheel-Version: 1.0\nGenerator: seropool\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def wheel_name(version: str) -> str:
    """Name the bundle's member that holds this version's code."""
    return f"{SOFTWARE}/seropool-{version}-py3-none-any.whl"


def write_software(scratch: Path, multilevel: bool) -> dict[str, Path]:
    """Write the wheel and the pins under `scratch`, and return them by member name."""
    files = {name: scratch / name for name in (wheel_name(__version__), PINS)}
    requirements, licence = _project()
    write_text(files[PINS], _pins(requirements, multilevel))
    with zipfile.ZipFile(files[wheel_name(__version__)], "w") as wheel:
        # Stored, since compressed bytes differ between builds of zlib.
        for name, content in _wheel_members(requirements, licence).items():
            info = zipfile.ZipInfo(name, _ZIP_EPOCH)
            info.create_system, info.external_attr = 3, (stat.S_IFREG | 0o644) << 16
            wheel.writestr(info, content)
    return files


def _project() -> tuple[list[Requirement], str]:
    """The requirements and the licence, from the checkout or else from the installed wheel."""
    if workflow_directory().parent == _PACKAGE.resolve():
        installed = distribution("seropool")
        lines, licence = installed.requires or [], installed.read_text("licenses/LICENSE") or ""
    else:
        checkout = workflow_directory().parent
        project = tomllib.loads((checkout / "pyproject.toml").read_text("utf-8"))["project"]
        optional = project["optional-dependencies"][_MODEL_EXTRA]
        lines = project["dependencies"] + [f"{r}; extra == '{_MODEL_EXTRA}'" for r in optional]
        licence = (checkout / "LICENSE").read_text("utf-8")
    needed = [r for r in map(Requirement, lines) if _applies(r, _MODEL_EXTRA)]
    return sorted(needed, key=lambda r: canonicalize_name(r.name)), licence


def _applies(requirement: Requirement, extra: str) -> bool:
    return requirement.marker is None or requirement.marker.evaluate({"extra": extra})


def _pins(requirements: list[Requirement], multilevel: bool) -> str:
    """`name==version` of all that seropool needs, and of nothing else on this machine."""
    waiting = [r for r in requirements if _applies(r, _MODEL_EXTRA if multilevel else "")]
    versions: dict[str, str] = {}
    seen = set()
    while waiting:
        requirement = waiting.pop()
        name = canonicalize_name(requirement.name)
        try:
            installed = distribution(name)
        except PackageNotFoundError:
            continue
        versions[name] = installed.version
        for extra in ("", *requirement.extras):
            if (name, extra) not in seen:
                seen.add((name, extra))
                needs = map(Requirement, installed.requires or [])
                waiting += [r for r in needs if _applies(r, extra)]
    return "".join(f"{name}=={versions[name]}\n" for name in sorted(versions))


def _wheel_members(requirements: list[Requirement], licence: str) -> dict[str, bytes]:
    files = _files(_PACKAGE, "seropool") | _files(workflow_directory(), "seropool/workflow")
    members = {
        name: files[name].read_bytes()
        for name in sorted(files)
        # A cluster's profile may have been given a site's accounts and paths.
        if "/workflow/profiles/" not in name or "/profiles/default/" in name
    }
    about = f"seropool-{__version__}.dist-info"
    metadata = [
        "Metadata-Version: 2.4",
        "Name: seropool",
        f"Version: {__version__}",
        "License-File: LICENSE",
        f"Provides-Extra: {_MODEL_EXTRA}",
        *(f"Requires-Dist: {requirement}" for requirement in requirements),
    ]
    texts = {
        "METADATA": "\n".join(metadata) + "\n",
        "WHEEL": _WHEEL,
        "entry_points.txt": "[console_scripts]\nseropool = seropool.cli:main\n",
        "licenses/LICENSE": licence,
    }
    members |= {f"{about}/{name}": text.encode() for name, text in texts.items()}
    record = "".join(f"{name},sha256={_digest(c)},{len(c)}\n" for name, c in members.items())
    return members | {f"{about}/RECORD": f"{record}{about}/RECORD,,\n".encode()}


def _files(directory: Path, prefix: str) -> dict[str, Path]:
    inside = (path.relative_to(directory) for path in directory.rglob("*") if path.is_file())
    return {
        f"{prefix}/{path.as_posix()}": directory / path
        for path in inside
        if not any(part == "__pycache__" or part.startswith(".") for part in path.parts)
    }


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
