-- The batch that now holds each table of each system
-- system: The system
-- table_name: The table
-- batch: The latest batch to give that table, unless a later one replaced the whole system
SELECT system, table_name, max(batch) AS batch
FROM (
    FROM batches
    WHERE system IS NOT NULL
    QUALIFY batch >= coalesce(max(batch) FILTER (whole_system) OVER (PARTITION BY system), '')
)
GROUP BY system, table_name
