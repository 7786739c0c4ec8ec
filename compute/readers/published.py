"""Published supernova samples, fetched on request and kept. They state no licence, so none is shipped."""

import logging
from pathlib import Path
from typing import NamedTuple

from compute.jobs import cache
from compute.jobs.progress import Progress, silent
from compute.readers.source import ReadError
from compute.readers.supernovae import SupernovaOptions

_HOST = "https://raw.githubusercontent.com/"


class Sample(NamedTuple):
    title: str
    file: str
    url: str
    sha256: str
    options: SupernovaOptions


SAMPLES = {
    "riess-2007": Sample(
        "Riess et al. (2007), Gold",
        "SN.txt",
        _HOST + "misho104-obsolete/StatisticsWorkshop/c37192a1045e61c0de031d1b857c8936ff05b6a8/Heavens/SN.txt",
        "fbc47039bff7611b62deca16ef40917e35d54d5aa69bf9ab500fdefeb90f1392",
        SupernovaOptions(where=("quality=Gold",), min_z=0.0233, offset=-0.32),
    ),
    "union-2.1": Sample(
        "Union2.1 (Suzuki et al. 2012)",
        "SCPUnion2.1_mu_vs_z.txt",
        _HOST + "EdoardoCarlesi/cmbeasy/1d8db0a0448b2dd29513d089f3b9ecc47b64b61c"
        "/resources/sne1a/union2.1/SCPUnion2.1_mu_vs_z.txt",
        "98fc24a6eef71ebd0c90e25b69271c0a3a8ffe23e7e3c2fada37b9334b1101eb",
        SupernovaOptions(),
    ),
}


def location(sample: Sample) -> Path:
    return cache.root() / "data" / sample.file


def fetch(sample: Sample, progress: Progress = silent) -> bytes:
    import pooch  # slow to import

    pooch.get_logger().setLevel(logging.WARNING)
    progress(0.1, f"fetching {sample.file}")
    path, downloader = location(sample), pooch.HTTPDownloader(timeout=8)
    try:
        return Path(
            pooch.retrieve(sample.url, f"sha256:{sample.sha256}", path.name, path.parent, None, downloader)
        ).read_bytes()
    except (OSError, ValueError) as error:
        cause = "its checksum is wrong" if type(error) is ValueError else "this computer may be offline"
        raise ReadError(
            f"{sample.title} could not be fetched: {cause}. To use a local copy of {sample.file}, "
            f"choose your own file as the data and open it. It is published at {sample.url}"
        ) from None
