"""What software made a result, for reports and release bundles."""

import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version

from pydantic import BaseModel

from seropool import __version__
from seropool.common.files import library_hash

# Raise this when the same data and settings give another estimate, limit or change than the last
# published seropool gave. Add its line below, and see that release/shared_figures.py still holds.
METHOD_VERSION = 2
FIRST_VERSION_OF_METHOD = {1: "0", 2: "1.1.0"}

# The packages that can change a figure, not all that are installed.
_PACKAGES = ("duckdb", "numpy", "pandas", "pandera", "pyarrow", "python-calamine", "scipy")
_MODEL_PACKAGES = ("jax", "numpyro")


class Software(BaseModel):
    seropool: str
    code_sha256: str
    """Of seropool's own code and templates: it tells apart two builds of one version."""
    method_version: int = 1
    """Of the statistical method. Bundles of the first do not state it."""
    python: str
    packages: dict[str, str]


def software(multilevel: bool = False) -> Software:
    """List the running versions; `multilevel` adds the sampler's where they are installed."""
    packages = {name: version(name) for name in _PACKAGES}
    for name in _MODEL_PACKAGES if multilevel else ():
        with suppress(PackageNotFoundError):
            packages[name] = version(name)
    return Software(
        seropool=__version__,
        code_sha256=library_hash(),
        method_version=METHOD_VERSION,
        python=platform.python_version(),
        packages=packages,
    )
