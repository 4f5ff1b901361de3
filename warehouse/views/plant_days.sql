-- Energy, revenue and water of each plant on each local day of each run
-- run_id: The run
-- study: Its study
-- scenario: The scenario; base in a deterministic study
-- plant: The plant's id
-- day: The day in the study's time zone on which the periods begin
-- hours: How much of it the run covers
-- energy_mwh: Planned energy
-- exact_energy_mwh: The energy that the planned water gives
-- revenue: Planned energy at run_prices; null in a study that has none
-- currency: The currency of revenue
-- turbined_hm3: Water through the turbines
-- spilled_hm3: Water over the spillway
-- end_volume_hm3: Volume at the day's end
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
