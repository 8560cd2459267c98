"""What software made a result, for reports and release bundles."""

import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version

from pydantic import BaseModel

from seropool import __version__
from seropool.common.files import library_hash

# The packages that can change a figure, not all that are installed.
_PACKAGES = ("duckdb", "numpy", "pandas", "pandera", "pyarrow", "python-calamine", "scipy")
_MODEL_PACKAGES = ("jax", "numpyro")


class Software(BaseModel):
    seropool: str
    code_sha256: str
    """Of seropool's own code and templates: it tells apart two builds of one version."""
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
        python=platform.python_version(),
        packages=packages,
    )
