-- Any two runs side by side, in the periods that they share. Always filter on run_a and run_b
-- run_a: The run to compare with
-- run_b: The other run
-- scenario: The scenario; base in a deterministic study
-- plant: The plant's id
-- start: When the period begins
-- hours: Its length
-- power_a_mw: Planned power in run_a
-- power_b_mw: Planned power in run_b
-- power_change_mw: The power in run_b less that in run_a
-- units_on_change: Likewise for the units generating
-- turbined_change_m3s: Likewise for turbined flow
-- spilled_change_m3s: Likewise for spill
-- volume_change_hm3: Likewise for the volume at the period's end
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
