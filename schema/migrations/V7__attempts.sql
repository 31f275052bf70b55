-- The SHA-256 of a fetched document, from before it is parsed until its outcome is known.
-- One that is still here at the next fetch has stopped a worker.
ALTER TABLE sources ADD COLUMN being_read text;

-- How many times in a row it has been claimed and not finished.
ALTER TABLE polls ADD COLUMN unfinished integer NOT NULL DEFAULT 0;
