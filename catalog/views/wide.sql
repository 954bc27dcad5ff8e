-- One row for each recording, for R or SPSS: recordings, sleep_stats, the shares of bad and missing
-- signal, the decline of slow-wave activity in each region, REM density, and a column for each
-- measure, stage and region of region_measures, as in spindle_sigma_density_per_min_n2_frontal. It
-- holds whichever of these the analysis has.
with by_stage as (
    select recording, measure || '_' || lower(stage) || '_' || region as name, value
    from region_measures
    union all
    select recording, 'rem_density_per_min_' || lower(stage), density_per_min
    from optional.rem_summary
), by_night as (
    from (
        select recording, columns('^(bad_channel|bad_time|missing|interrupted)_share$')
        from optional.quality
    ) unpivot (value for name in (columns(* exclude (recording))))
    union all
    select recording, 'swa_decline_pct_' || region, avg(decline_pct)
    from optional.swa_decline join regions using (recording, channel)
    group by all
    union all
    from (
        select recording, columns(* exclude (recording, scorer))::double from optional.sleep_stats
    ) unpivot (value for name in (columns(* exclude (recording))))
)
select recordings.* exclude (warnings), nights.* exclude (recording), stages.* exclude (recording)
from recordings
left join (pivot by_night on name using any_value(value) group by recording) as nights
    on nights.recording = recordings.recording
left join (pivot by_stage on name using any_value(value) group by recording) as stages
    on stages.recording = recordings.recording
order by recordings.recording
