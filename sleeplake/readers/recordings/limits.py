"""The largest recording that is read. A header that claims more is taken to be damaged."""

from pathlib import Path

from sleeplake.errors import SleeplakeError

MAX_CHANNELS = 4096
MAX_SFREQ = 200_000.0
MAX_DURATION_S = 31 * 86_400.0
MAX_GAP_S = 2 * 86_400.0
MAX_ANNOTATIONS = 1_000_000
MAX_STAMPED_RECORDS = 10_000_000
MAX_TEXT_BYTES = 64 * 2**20


def check_channel_count(count: int) -> None:
    if not 1 <= count <= MAX_CHANNELS:
        raise _beyond(f"{count} channels", f"1 to {MAX_CHANNELS}")


def check_rate(sfreq: float) -> None:
    if not 0 < sfreq <= MAX_SFREQ:
        raise _beyond(f"a rate of {sfreq:g} Hz", f"above 0 and up to {MAX_SFREQ:g} Hz")


def check_duration(seconds: float) -> None:
    if not seconds <= MAX_DURATION_S:
        raise _beyond(f"to last {seconds:g} s", f"{MAX_DURATION_S / 86_400:g} days")


def check_gap(seconds: float) -> None:
    if not seconds <= MAX_GAP_S:
        raise _beyond(f"a gap of {seconds:g} s", f"{MAX_GAP_S / 3600:g} hours")


def check_record_count(count: int) -> None:
    """The time stamp of each is held in memory, and a small gzip can hold any number."""
    if count > MAX_STAMPED_RECORDS:
        raise _beyond(f"{count} data records with time stamps", f"{MAX_STAMPED_RECORDS}")


def check_annotation_count(count: int) -> None:
    if count > MAX_ANNOTATIONS:
        raise _beyond(f"{count} annotations or more", f"{MAX_ANNOTATIONS}")


def read_small_file(path: Path) -> bytes:
    """The whole of a header, marker or XML file."""
    size = path.stat().st_size
    if size > MAX_TEXT_BYTES:
        raise _beyond(f"{size} bytes of text in {path.name}", f"{MAX_TEXT_BYTES // 2**20} MiB")
    return path.read_bytes()


def _beyond(claim: str, limit: str) -> SleeplakeError:
    return SleeplakeError(
        f"It claims {claim}, and the limit is {limit}. "
        "If the file is damaged, export it again; if the claim is true, split the recording."
    )
