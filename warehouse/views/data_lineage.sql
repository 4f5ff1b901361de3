-- The files behind each run
-- run_id: The run
-- study: Its study
-- table_name: A table that it read
-- batch: A batch that gave rows of that table
-- path: Where the batch was read from; relative if inside the workspace
-- format: What it was recognised as
-- digest: SHA-256 of its bytes and options
-- stored_at: When it was ingested
SELECT run_id, study, table_name, batch, path, format, digest, stored_at
FROM run_inputs AS used
JOIN runs USING (run_id)
JOIN batches ON used.kind = 'batch' AND table_name = used.name AND batch = used.version
