-- The rows of hypnograms that are from each recording's active scorer.
select hypnograms.*
from hypnograms
join recordings on recordings.recording = hypnograms.recording
where hypnograms.scorer = recordings.active_scorer
