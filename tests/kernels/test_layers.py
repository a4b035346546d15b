"""Each folder of the C++ library uses only itself and the folders before it."""

import re

import pytest
from support import ROOT

LIB = ROOT / "gr-otfs_isac" / "lib"
ORDER = [
    "core",
    "modem",
    "channel",
    "array",
    "sync",
    "estimation",
    "equalization",
    "link",
    "tracking",
    "blocks",
]


def includes(folder, pattern):
    sources = [path for path in (LIB / folder).rglob("*") if path.suffix in (".h", ".cc")]
    assert sources
    return [
        (source, name)
        for source in sources
        for name in re.findall(rf"^#include {pattern}", source.read_text(), re.MULTILINE)
    ]


def test_every_folder_has_a_place_in_the_order():
    assert {source.relative_to(LIB).parts[0] for source in LIB.rglob("*.cc")} == set(ORDER)


@pytest.mark.parametrize("folder", ORDER)
def test_a_folder_includes_only_from_those_before_it(folder):
    allowed = ORDER[: ORDER.index(folder)]
    assert not [
        f"{source.name} includes {name}"
        for source, name in includes(folder, '"(.+)"')
        if "/" in name and name.split("/")[0] not in allowed
    ]


@pytest.mark.parametrize("folder", ORDER[:-1])
def test_kernels_know_nothing_of_the_scheduler(folder):
    assert not [
        f"{source.name} includes {name}"
        for source, name in includes(folder, "<(.+)>")
        if re.fullmatch(r"pmt/.*|gnuradio/\w*(block|buffer|tags)\w*\.h", name)
    ]
