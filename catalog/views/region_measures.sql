-- The main measures as means over each region's channels, from whichever tables the analysis has:
-- recording, region, stage, measure, value and n_channels. A measure's name is its subject, band
-- and column, as in spindle_sigma_density_per_min.
with by_channel as (
    select recording, channel, stage, 'spindle_' || band || '_' || name as measure, value
    from (
        select recording, channel, stage, band,
            density_per_min, duration_s, amplitude_uv, amplitude_filtered_uv, frequency_hz
        from optional.spindle_summary
    ) unpivot (value for name in (
        density_per_min, duration_s, amplitude_uv, amplitude_filtered_uv, frequency_hz
    ))
    union all
    select recording, channel, stage, 'slow_wave_' || name, value
    from (
        select recording, channel, stage, density_per_min, ptp_uv, slope_uv_per_s
        from optional.slow_wave_summary
    ) unpivot (value for name in (density_per_min, ptp_uv, slope_uv_per_s))
    union all
    select recording, channel, stage, 'power_' || band || '_' || name, value
    from (
        select recording, channel, stage, band, absolute_uv2, relative from optional.bandpower
    ) unpivot (value for name in (absolute_uv2, relative))
    union all
    select recording, channel, stage, name, value
    from (
        select recording, channel, stage, aperiodic_offset, aperiodic_exponent
        from optional.spectral_fits
    ) unpivot (value for name in (aperiodic_offset, aperiodic_exponent))
)
select recording, region, stage, measure, avg(value) as value, count(*) as n_channels
from by_channel
join regions using (recording, channel)
group by all
