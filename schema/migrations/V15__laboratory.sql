-- What a member has declared about an entity's software, and its latest result for each check of the laboratory.
CREATE TABLE lab_records (
    entity bigint PRIMARY KEY REFERENCES entities,
    record jsonb NOT NULL
);

-- One person's tests of one entity. The state holds the keys of the run's test peers.
CREATE TABLE lab_runs (
    token text PRIMARY KEY,
    entity bigint NOT NULL REFERENCES entities,
    person bigint NOT NULL REFERENCES people,
    policy text NOT NULL,
    ends_at timestamptz NOT NULL,
    state jsonb NOT NULL,
    UNIQUE (entity, person)
);
