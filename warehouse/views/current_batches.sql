-- The batch that holds the current version of each table of each system
-- system: Name of the system
-- table_name: Name of the table
-- batch: Id of the latest batch with this table, unless a later one replaced the whole system
SELECT system, table_name, max(batch) AS batch
FROM (
    FROM batches
    WHERE system IS NOT NULL
    QUALIFY batch >= coalesce(max(batch) FILTER (whole_system) OVER (PARTITION BY system), '')
)
GROUP BY system, table_name
