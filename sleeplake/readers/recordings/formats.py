"""Which reader a path or an object belongs to."""

import re
import zlib
from dataclasses import replace
from os import PathLike
from pathlib import Path

from sleeplake.errors import SleeplakeError
from sleeplake.readers.recordings import nihon_kohden
from sleeplake.readers.recordings.brainvision import read_brainvision
from sleeplake.readers.recordings.draft import reading
from sleeplake.readers.recordings.edf import holds_only_annotations, read_edf
from sleeplake.readers.recordings.edf_header import has_edf_signature
from sleeplake.readers.recordings.eeglab import read_eeglab
from sleeplake.readers.recordings.gzipped import unpacked_head
from sleeplake.readers.recordings.mff import read_mff
from sleeplake.readers.recordings.mne_data import read_raw, read_with_mne
from sleeplake.readers.recordings.source import Source
from sleeplake.readers.recordings.timeline import with_skips_as_gaps
from sleeplake.readers.recordings.vendors import read_cnt, read_persyst
from sleeplake.readers.recordings.wfdb import is_wfdb_record, read_wfdb
from sleeplake.readers.recordings.xdf import read_xdf

_READERS = {
    ".edf": read_edf,
    ".bdf": read_edf,
    ".vhdr": read_brainvision,
    ".mff": read_mff,
    ".set": read_eeglab,
    ".lay": read_persyst,
    ".cnt": read_cnt,
    ".hea": read_wfdb,
    ".xdf": read_xdf,
}
_LEFT_TO_MNE = (".ahdr", ".cdt", ".dap", ".gdf", ".mefd", ".nedf", ".ns3", ".nxe")
_HEADER_OF = {
    ".eeg": [".vhdr"],
    ".dat": [".vhdr", ".hea", ".lay"],
    ".vmrk": [".vhdr"],
    ".fdt": [".set"],
}
_UNREAD = {
    ".trc": "Micromed",
    ".e": "Nicolet",
    ".erd": "Natus XLTEK",
    ".ebm": "Embla",
    ".ndf": "Nox",
    ".slp": "Compumedics",
    ".sig": "Stellate Harmonie",
    ".ezdata": "Cadwell",
    ".acq": "Biopac",
    ".adicht": "LabChart",
    ".smr": "Spike2",
    ".smrx": "Spike2",
    ".poly5": "TMSi",
    ".easy": "Neuroelectrics text",
    ".ncs": "Neuralynx",
    ".nwb": "Neurodata Without Borders",
    ".mef": "MEF 2",
    ".mwf": "MFER",
    ".rhd": "Intan",
    ".xdfz": "packed XDF",
}
_PACKED = (".gz", ".zip", ".bz2", ".xz", ".zst", ".7z", ".rar")
_FIF_EPOCHS = re.compile(r"[-_]epo\.fif(\.gz)?$")
_FIF_NOT_RAW = re.compile(
    r"[-_](annot|ave|bem|cov|dig|epo|eve|fwd|ica|info|inv|montage|proj|src|trans)(-\d+)?\.fif"
)


def is_recording(path: str | PathLike[str]) -> bool:
    """Whether this is the one path that stands for a recording, without reading its samples.

    A damaged recording counts, so that the attempt to ingest it reports the damage.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if path.name.startswith(".") or path.is_dir() != (suffix in (".mff", ".mefd")):
        return False
    if is_edf(path):
        return not holds_only_annotations(path)
    if path.name.lower().endswith((".fif", ".fif.gz")):
        return not (_FIF_NOT_RAW.search(path.name.lower()) or _is_later_part(path))
    if suffix == ".hea":
        return is_wfdb_record(path)
    if suffix == ".eeg":
        return _head(path).startswith(nihon_kohden.SIGNATURES)
    return suffix in _READERS or suffix in _LEFT_TO_MNE


def is_edf(path: Path) -> bool:
    """Whether a file is EDF or BDF, plain or gzipped. Other programs write .rec files too."""
    name = path.name.lower().removesuffix(".gz")
    is_marked = name.endswith(".rec") and has_edf_signature(_head(path))
    return is_marked or name.endswith((".edf", ".bdf", ".edfz"))


def unread_format(path: Path) -> str | None:
    """Name the format of a file that looks like a recording which sleeplake does not read."""
    suffix, inner = path.suffix.lower(), Path(path.stem).suffix.lower()
    if suffix in _PACKED and (inner in _READERS or inner in _UNREAD) and not is_recording(path):
        return f"packed {inner}"
    if suffix == ".eeg" and not any(_beside(path, header) for header in (".vhdr", ".ahdr")):
        return None if is_recording(path) else "Nicolet, or BrainVision without its .vhdr"
    return _UNREAD.get(suffix)


def default_id(path: str | PathLike[str]) -> str:
    """A file's name without its ending. Brackets become round, since tools take [] for patterns."""
    name = re.sub(r"\.gz$", "", Path(path).name, flags=re.I)
    return Path(name).stem.translate(str.maketrans("[]{}", "()()"))


def _beside(path: Path, suffix: str) -> bool:
    return path.with_suffix(suffix).exists() or path.with_suffix(suffix.upper()).exists()


def draft_of(source: object) -> Source:
    if isinstance(source, str | PathLike):
        path = Path(source)
        with reading(path.name):
            return with_skips_as_gaps(_read_path(path))
    with reading(f"the {type(source).__name__}"):
        return with_skips_as_gaps(_read_object(source))


def _read_object(source: object) -> Source:
    import mne

    from sleeplake.readers.recordings.mne_epochs import read_epochs

    if isinstance(source, mne.io.BaseRaw):
        return read_raw(source)
    if isinstance(source, mne.BaseEpochs):
        return read_epochs(source)
    raise SleeplakeError("A recording is a path, an MNE Raw or stage-labelled MNE Epochs.")


def _read_path(path: Path) -> Source:
    suffix = path.suffix.lower()
    if not path.exists():
        raise SleeplakeError(f"There is no such file in {path.absolute().parent}. Check the path.")
    for header in map(path.with_suffix, _HEADER_OF.get(suffix, ())):
        if header.exists():
            raise SleeplakeError(f"It is one part of a recording. Give {header.name} instead.")
    if suffix in _READERS:
        return _READERS[suffix](path)
    if is_edf(path) or has_edf_signature(_head(path)):
        return read_edf(path)
    if suffix == ".eeg" and _head(path).startswith(nihon_kohden.SIGNATURES):
        return nihon_kohden.read_nihon_kohden(path)
    if _FIF_EPOCHS.search(path.name.lower()):
        import mne

        epochs = mne.read_epochs(path, preload=True, verbose="error")
        return replace(_read_object(epochs), format="FIF", files=(path,))
    if name := unread_format(path):
        remedy = "Unpack it" if suffix in _PACKED else "Export it as EDF"
        raise SleeplakeError(f"sleeplake does not read this format ({name}). {remedy} first.")
    return read_with_mne(path)


def _head(path: Path) -> bytes:
    try:
        return unpacked_head(path, 8)
    except (OSError, zlib.error):
        return b""


def _is_later_part(path: Path) -> bool:
    """MNE goes on from ``a_raw.fif`` to ``a_raw-1.fif``, and BIDS from split-01 to split-02."""
    if part := re.search(r"_split-(\d+)_", path.name):
        return int(part[1]) > 1
    first = path.with_name(re.sub(r"-\d+(?=\.fif)", "", path.name))
    return first != path and first.exists()
