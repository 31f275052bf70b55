-- A fetched document, from before it is parsed until its outcome is known. One that another
-- process has left here has stopped that process.
CREATE TABLE readings (
    source bigint REFERENCES sources ON DELETE CASCADE,
    sha256 text,
    process text NOT NULL,
    PRIMARY KEY (source, sha256)
);

-- How many times in a row it has been claimed and not finished.
ALTER TABLE polls ADD COLUMN unfinished integer NOT NULL DEFAULT 0;
