-- The first and the last time of each stored series, and its age
-- table_name: Name of the table that holds the series
-- series: Name of the series within that table, such as PLD/SE
-- begins: Start of the first value
-- ends: End of the last value
-- age_hours: Time since the last value ended (h); negative if the series reaches into the future
SELECT *, (epoch(now()) - epoch(ends)) / 3600 AS age_hours
FROM (
    SELECT table_name, series, min(start) AS begins,
        to_timestamp(max(epoch(start) + round(hours * 3600))) AS ends
    FROM ({intervals})
    GROUP BY table_name, series
)
