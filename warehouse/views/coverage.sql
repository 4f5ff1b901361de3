-- Each stored series as stretches of time that it covers and gaps between them
-- table_name: The series' table
-- series: Its name there, such as PLD/SE
-- start: When the stretch begins
-- finish: When it ends
-- hours: Its length
-- covered: False for a gap
WITH intervals AS (
    SELECT *, start + to_seconds(round(hours * 3600)) AS finish FROM ({intervals})
),
reaches AS (
    SELECT *, max(finish) OVER (
        PARTITION BY table_name, series ORDER BY start ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    ) AS reached
    FROM intervals
),
stretches AS (
    SELECT table_name, series, min(start) AS start, max(finish) AS finish,
        arg_min_null(reached, start) AS previous_finish
    FROM (
        SELECT *, count(*) FILTER (start > reached) OVER (
            PARTITION BY table_name, series ORDER BY start
        ) AS stretch
        FROM reaches
    )
    GROUP BY table_name, series, stretch
)
SELECT table_name, series, start, finish, (epoch(finish) - epoch(start)) / 3600 AS hours, covered
FROM (
    SELECT table_name, series, start, finish, true AS covered FROM stretches
    UNION ALL
    SELECT table_name, series, previous_finish, start, false FROM stretches
    WHERE previous_finish IS NOT NULL
)
