-- The energy, revenue and water of each plant on each local day of each run
-- run_id: Id of the run
-- study: Name of the study
-- scenario: Name of the scenario; `base` in a deterministic study
-- plant: Id of the hydro plant
-- day: Day on which the periods begin, in the study's time zone
-- hours: Total length of the run's periods on this day (h)
-- energy_mwh: Scheduled energy (MWh)
-- exact_energy_mwh: Energy of the scheduled flows by the exact physics (MWh)
-- revenue: Value of the scheduled energy at run_prices; null if the run has no such prices
-- currency: Currency of the revenue
-- turbined_hm3: Turbined volume (hm³)
-- spilled_hm3: Spilled volume (hm³)
-- end_volume_hm3: Stored volume at the end of the day (hm³)
SELECT run_id, study, scenario, plant,
    timezone(runs.timezone, start)::DATE AS day,
    sum(hours) AS hours,
    sum(power_mw * hours) AS energy_mwh,
    sum(exact_power_mw * hours) AS exact_energy_mwh,
    sum(power_mw * hours * price) AS revenue,
    currency,
    sum(turbined_m3s * hours) * 0.0036 AS turbined_hm3,
    sum(spilled_m3s * hours) * 0.0036 AS spilled_hm3,
    arg_max(volume_hm3, start) AS end_volume_hm3
FROM hydro_schedule
JOIN runs USING (run_id)
LEFT JOIN run_prices USING (run_id, start, hours)
GROUP BY run_id, study, scenario, plant, day, currency
