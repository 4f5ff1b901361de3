SELECT plants.* REPLACE (coalesce(installed.capacity_mw, plants.capacity_mw, 0) AS capacity_mw)
FROM ({current}) AS plants
LEFT JOIN (
    SELECT system, plant, sum(power_max_mw) AS capacity_mw FROM units GROUP BY system, plant
) AS installed USING (system, plant)
