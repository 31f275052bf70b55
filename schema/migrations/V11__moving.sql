-- A word on an entity that is never published. Feeds select by it.
CREATE TABLE labels (
    name text PRIMARY KEY,
    description text NOT NULL DEFAULT '',
    -- Members may ask to get it and to lose it.
    on_request boolean NOT NULL DEFAULT false,
    -- An entity with one of these roles gets it when it is first registered.
    default_for text[] NOT NULL DEFAULT '{}'
);

CREATE TABLE entity_labels (
    entity bigint REFERENCES entities,
    label text REFERENCES labels ON DELETE CASCADE,
    PRIMARY KEY (entity, label)
);
CREATE INDEX ON entity_labels (label);

CREATE TABLE label_requests (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    entity bigint NOT NULL REFERENCES entities,
    label text NOT NULL REFERENCES labels ON DELETE CASCADE,
    -- False if the member asks to lose the label.
    is_wanted boolean NOT NULL,
    note text NOT NULL,
    requested_by text NOT NULL,
    requested_at timestamptz NOT NULL,
    UNIQUE (entity, label)
);

-- Its `Name`, validity and further paths, and what it leaves out of entities.
ALTER TABLE feeds ADD options jsonb NOT NULL DEFAULT '{}';

-- An entity as some of its feeds publish it, where that differs from its placement: with less in it, or with
-- another validity. The placement itself is the edition with the empty name.
CREATE TABLE editions (
    entity bigint REFERENCES placements ON DELETE CASCADE,
    edition text,
    fragment bytea NOT NULL REFERENCES fragments,
    feeds text[] NOT NULL,
    valid_seconds bigint,
    cache_seconds bigint,
    PRIMARY KEY (entity, edition)
);
CREATE INDEX ON editions (fragment);
-- The feeds that have no edition of their own. It is NULL if that is all of them.
ALTER TABLE placements ADD usual_feeds text[];
ALTER TABLE mdq_documents ADD edition text NOT NULL DEFAULT '', DROP CONSTRAINT mdq_documents_pkey,
    ADD PRIMARY KEY (entity, edition);

ALTER TABLE fragments ADD discojson text;

ALTER TABLE entities
    -- The `RegistrationInfo` that it was imported with.
    ADD registration jsonb,
    -- A folder is its master.
    ADD is_synced boolean NOT NULL DEFAULT false;

-- The categories that it asks for, by name and value.
ALTER TABLE submissions ADD claims jsonb NOT NULL DEFAULT '[]';

-- How many values of reserved attributes were removed.
ALTER TABLE offers ADD stripped_values integer NOT NULL DEFAULT 0;
ALTER TABLE sources ADD stripped_values bigint;

-- The sources that a worker may read from its own disk. A server cannot add to this table.
CREATE TABLE file_sources (
    source bigint PRIMARY KEY REFERENCES sources ON DELETE CASCADE,
    url text NOT NULL
);

-- The kinds of mail that are held back.
CREATE TABLE holds (
    kind text PRIMARY KEY,
    held_by text NOT NULL,
    since timestamptz NOT NULL
);
-- The language of an invitation that is held. Such an invitation has not been mailed, and its link does not work.
ALTER TABLE links ADD held_in text;
