-- The source files of the data that each run read
-- run_id: Id of the run
-- study: Name of the study
-- table_name: Name of a table that the run read
-- batch: Id of a batch that gave rows of that table
-- path: Path of the batch's source; relative if it is inside the workspace
-- format: Format that the source was recognised as
-- digest: SHA-256 of the source's bytes and of the options that affect its rows
-- stored_at: Time when the batch was stored
SELECT run_id, study, table_name, batch, path, format, digest, stored_at
FROM run_inputs AS used
JOIN runs USING (run_id)
JOIN batches ON used.kind = 'batch' AND table_name = used.name AND batch = used.version
