-- The stretches of time that each stored series covers, and the gaps between them
-- table_name: Name of the table that holds the series
-- series: Name of the series within that table, such as PLD/SE
-- start: Start of the stretch or gap
-- finish: End of the stretch or gap
-- hours: Length of the stretch or gap (h)
-- covered: True for a stretch with values, and false for a gap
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
