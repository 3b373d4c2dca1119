"""The Python that `boot.js` runs as the browser tab starts."""

from __future__ import annotations

import sys
import zipfile
import zlib
from importlib.machinery import SourceFileLoader
from typing import Any


def use_cache(directory: str) -> None:
    """Keep compiled modules in `directory`, because compiling them takes most of the start-up."""

    def get_path_stats(loader: SourceFileLoader, path: str) -> dict[str, int]:
        # A checksum replaces the modification time, which changes at every start.
        source = loader.get_data(path)
        return {"mtime": zlib.crc32(source), "size": len(source)}

    SourceFileLoader.path_stats = get_path_stats  # type: ignore[method-assign,assignment]
    sys.pycache_prefix = directory
    sys.dont_write_bytecode = False
    # The standard library comes as a zip, and modules that are imported from a zip are not cached.
    stdlib_zip = next(path for path in sys.path if path.endswith(".zip"))
    with zipfile.ZipFile(stdlib_zip) as archive:
        archive.extractall("/lib/python{}.{}".format(*sys.version_info))
    sys.path.remove(stdlib_zip)
    sys.path_importer_cache.clear()


def patch_libraries() -> None:
    """Make pandas and SciPy give the same results as in a native installation."""
    import pandas
    from scipy import special, stats

    pandas.set_option("display.max_columns", 20)  # pandas takes this kernel for a narrow terminal

    # In this build `beta.ppf` is NaN at some quantiles. `betaincinv` is right, and much faster.
    def ppf(_distribution: Any, q: Any, a: Any, b: Any) -> Any:
        return special.betaincinv(a, b, q)

    type(stats.beta)._ppf = ppf
