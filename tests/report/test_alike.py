"""What recordings share is said once, and what they do not share is not averaged."""

import json

import pytest

from sleeplake.errors import collected_notes
from sleeplake.query.concerns import Concern
from sleeplake.query.likeness import of_other_references, warn_of_references
from sleeplake.recipes.reporting import Findings
from sleeplake.report.first import ranking
from sleeplake.report.tables import cohort_table

AASM = {"M2": ["C3"], "M1": ["C4"]}


@pytest.mark.parametrize(
    ("layouts", "others"),
    [
        ([{"average": ["C3"]}, AASM, AASM], {0}),
        ([{"as recorded": ["Oz"]}, AASM, AASM], {0}),
        ([AASM, {"M1": ["C3", "C4"]}, AASM], {1}),
        ([AASM, {"M1": ["C3"], "M2": ["C4"]}, AASM], {1}),
        ([AASM, {"M2": ["C3"]}, {"M2": ["C3", "F3"], "M1": ["C4"]}], set()),
        ([{"M1": ["C4"]}, {"average": ["C3", "C4"]}], {0}),
        ([{"average": ["C3"]}, {"average": ["C4"]}, {"average": ["Cz"]}, AASM, AASM], {3, 4}),
    ],
)
def test_the_recordings_that_stay_have_one_reference_on_each_channel(layouts, others):
    remarks = {
        id: {"reference": ", ".join(sorted(one)), "channel_references": json.dumps(one)}
        for id, one in enumerate(layouts)
    }
    assert of_other_references(remarks | {"early release": {}}) == others
    with collected_notes() as notes:
        warn_of_references({id: one for id, one in remarks.items() if id not in others})
    assert not notes


def test_a_common_loss_hides_no_night_and_advice_is_given_once():
    nights = [Findings(f"s{i}", None) for i in range(5)]
    stored = {
        night.id: [Concern(20 + i, "bad_data_share", f"{11 + i}% is lost.")]
        for i, night in enumerate(nights)
    }
    for id, channel in (("s0", "C3"), ("s1", "C4")):
        topic = "It is inverted. Flip it."
        stored[id].append(Concern(70, "inverted", f"{channel}: {topic}", topic))
    found = ranking(nights, cohort_table(nights), stored)
    assert not found.shared
    assert [row.id for row in found.first] == ["s1", "s0", "s4", "s3", "s2"]
    texts = [row.concerns[0].text for row in found.first[:2]]
    assert texts == ["C4: It is inverted. Flip it.", "C3: It is inverted."]
