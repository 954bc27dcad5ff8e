-- The rows of runs for each step that failed the last time that it was tried.
select runs.*
from runs
where recording in (select recording from recordings)
qualify row_number() over (partition by recording, analysis, step order by started desc) = 1
    and status = 'failed'
