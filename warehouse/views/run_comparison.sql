-- The hydro schedules of any two runs, in the periods that they share. Always filter on run_a and run_b
-- run_a: Id of the reference run
-- run_b: Id of the run that is compared with it
-- scenario: Name of the scenario; `base` in a deterministic study
-- plant: Id of the hydro plant
-- start: Start of the period
-- hours: Length of the period (h)
-- power_a_mw: Scheduled power in run_a (MW)
-- power_b_mw: Scheduled power in run_b (MW)
-- power_change_mw: Power in run_b minus that in run_a (MW)
-- units_on_change: Number of units generating in run_b minus that in run_a
-- turbined_change_m3s: Turbined flow in run_b minus that in run_a (m³/s)
-- spilled_change_m3s: Spill in run_b minus that in run_a (m³/s)
-- volume_change_hm3: Volume at the end of the period in run_b minus that in run_a (hm³)
SELECT a.run_id AS run_a, b.run_id AS run_b, scenario, plant, start, hours,
    a.power_mw AS power_a_mw,
    b.power_mw AS power_b_mw,
    b.power_mw - a.power_mw AS power_change_mw,
    b.units_on - a.units_on AS units_on_change,
    b.turbined_m3s - a.turbined_m3s AS turbined_change_m3s,
    b.spilled_m3s - a.spilled_m3s AS spilled_change_m3s,
    b.volume_hm3 - a.volume_hm3 AS volume_change_hm3
FROM hydro_schedule AS a
JOIN hydro_schedule AS b USING (scenario, plant, start, hours)
