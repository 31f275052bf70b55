-- Why the last test signature failed.
ALTER TABLE installation ADD hsm_error text;

-- The same chunks, signed with the announced key.
ALTER TABLE publications ADD next_key bigint REFERENCES signing_keys, ADD next_head text;

ALTER TABLE placements
    ADD revision bigint,
    -- What will run out, and the addresses of the technical contacts. An upstream's entity has neither.
    ADD deadlines jsonb NOT NULL DEFAULT '[]',
    ADD contacts text[] NOT NULL DEFAULT '{}';

-- A row whenever an entity's published revision or its feeds change.
CREATE TABLE placement_history (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at timestamptz NOT NULL,
    entity bigint NOT NULL,
    revision bigint,
    feeds text[] NOT NULL
);
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON placement_history EXECUTE FUNCTION refuse_change();

-- When a person last changed it or said that it is still right.
ALTER TABLE entities ADD confirmed_at timestamptz;
-- When `good_until` last moved.
ALTER TABLE sources ADD good_since timestamptz;
-- The secret in the URL of its calendar.
ALTER TABLE organisations ADD calendar text NOT NULL UNIQUE DEFAULT replace(gen_random_uuid()::text, '-', '');

-- Entities that have left a feed, until somebody has been told.
CREATE TABLE departures (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    entity bigint NOT NULL REFERENCES entities,
    feed text NOT NULL,
    reason text NOT NULL
);

-- What each recipient has been told, for as long as it stays true.
CREATE TABLE alerts_sent (
    key text,
    recipient text,
    -- The lowest threshold, in days, that has been sent.
    stage integer NOT NULL,
    seen_at timestamptz NOT NULL,
    PRIMARY KEY (key, recipient)
);
