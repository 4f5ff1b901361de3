-- How far each stored series reaches
-- table_name: The series' table
-- series: Its name there, such as PLD/SE
-- begins: When its first value begins
-- ends: When its last value ends
-- age_hours: How long ago that is; negative if it reaches into the future
SELECT *, (epoch(now()) - epoch(ends)) / 3600 AS age_hours
FROM (
    SELECT table_name, series, min(start) AS begins,
        to_timestamp(max(epoch(start) + round(hours * 3600))) AS ends
    FROM ({intervals})
    GROUP BY table_name, series
)
