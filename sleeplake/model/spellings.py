"""The many ways in which people and programs spell a sleep stage."""

import re
import unicodedata
from functools import lru_cache

from sleeplake.model.stage import Stage

W, N1, N2, N3, REM = Stage.W, Stage.N1, Stage.N2, Stage.N3, Stage.REM
ARTEFACT, UNSCORED = Stage.ARTEFACT, Stage.UNSCORED

_SPELLINGS = {
    W: "w wk wake awake waking wakefulness wakestate s0 n0 sw wach eveil veille vigilia despierto "
    "veglia sveglio wakker waak vaken vagen acordado czuwanie бодрствование 清醒 覚醒 "
    "清醒期 觉醒 각성",
    N1: "n1 s1 nrem1 nonrem1 nr1 nremn1 nonrapideyemovementsleepn1",
    N2: "n2 s2 nrem2 nonrem2 nr2 nremn2 nonrapideyemovementsleepn2",
    N3: "n3 s3 nrem3 nonrem3 nr3 nremn3 nonrapideyemovementsleepn3 sws slowwave n34 s34 "
    "n4 s4 nrem4 nonrem4 nr4 nremn4 nonrapideyemovementsleepn4 tiefschlaf",
    REM: "r rem rapideyemovement paradoxal paradoxical sp mor sr фбс レム 快速眼动 렘",
    ARTEFACT: "a art artefact artifact artefakt artefacto artefatto m mt mvt movement "
    "movementtime mouvement bewegung movimiento movimento",
    UNSCORED: "? u uns unscored notscored unstaged nostage unknown undefined indeterminate "
    "unscorable none na nan l nonscore inconnu unbekannt unbewertet inconclusive unknownstage",
}
_NUMBERED = {"0": W, "1": N1, "2": N2, "3": N3, "4": N3, "i": N1, "ii": N2, "iii": N3, "iv": N3}
_STAGE_WORD = "stage|stg|stadium|stadio|stade|estadio|estagio|etapa|fase|phase|стадия|фаза"
_SLEEP_WORD = "sleep|slp|schlaf|sommeil|sueno|sonno|slaap"
_WRAPPED = re.compile(f"(?:sdo)?(?:{_SLEEP_WORD})?({_STAGE_WORD})?(.+?)(?:{_SLEEP_WORD}|期)?")
_ANNOUNCED = re.compile(f"(?:{_SLEEP_WORD})(?:{_STAGE_WORD})(?!s$).{{1,3}}")
_STAGE_TYPE = re.compile(
    f"(?:{_SLEEP_WORD})?(?:stages?|staging|stadium|stadien|stade|scoring|score)|hypnogramm?e?"
)


def unaccented(text: str) -> str:
    """Lower case without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def fold(label: str) -> str:
    """A label without its case, accents, spaces and punctuation."""
    return re.sub(r"[^\w?]|_", "", unaccented(label)) or label.strip()


_WORDS = {fold(word): stage for stage, words in _SPELLINGS.items() for word in words.split()}


@lru_cache(maxsize=4096)
def stage_of_word(label: str) -> Stage | None:
    """The stage that a label spells out. A bare number spells none."""
    if len(label) > 80 or re.fullmatch(r"[SR] +\d+", label):  # BrainVision's stimulus markers
        return None
    # NSRR adds |code, EDF+ adds @@channel and BrainVision puts the marker's type first.
    word = fold(re.sub(r"^(Comment|Stage|SleepStage)/|\|.*|@@.*", "", label))
    if word in _WORDS:
        return _WORDS[word]
    parts = _WRAPPED.fullmatch(word)
    if parts is None:
        return None
    return _NUMBERED[parts[2]] if parts[1] and parts[2] in _NUMBERED else _WORDS.get(parts[2])


def announces_stage(label: str) -> bool:
    """Whether a label has the form ``Sleep stage X``, whether or not X is known."""
    return _ANNOUNCED.fullmatch(fold(label)) is not None


def names_stages(text: str) -> bool:
    """Whether a marker's type, such as ``SleepStage``, says that its value is a stage."""
    return _STAGE_TYPE.fullmatch(fold(text.partition("|")[0])) is not None
