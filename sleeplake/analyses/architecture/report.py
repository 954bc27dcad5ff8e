"""What the report shows of a night's sleep statistics and cycles."""

from functools import partial

from sleeplake.recipes.reporting import (
    Findings,
    Report,
    column_headlines,
)

_SLEEP = {
    "tst_min": "TST",
    "se_pct": "Efficiency",
    "sol_min": "Latency",
    "waso_min": "WASO",
    "n1_pct": "N1",
    "n2_pct": "N2",
    "n3_pct": "N3",
    "rem_pct": "REM",
    "rem_latency_min": "REM latency",
}


def _cycles(night: Findings) -> str:
    made = night.steps["cycles"]
    text = (
        "A sleep cycle was at least {min_nrem_min} min of NREM and the REM that followed, of which "
        "each cycle after the first needed {min_rem_min} min (after Feinberg and Floyd, 1979)"
    )
    if made.options["split_nrem_min"]:
        text += (
            "; one with over {split_nrem_min} min of NREM was split where N3 returned after 12 min "
            "without it, or else where N2 returned after 3 min of wake or lighter sleep"
        )
    return made.sentence(text)


SLEEP_STATS = Report(
    headlines=partial(column_headlines, table="sleep_stats", titles=_SLEEP),
    tables={"sleep_stats": "Sleep statistics"},
    order=30,
)
CYCLES = Report(_cycles, tables={"cycles": "Cycles and periods"}, order=31)
