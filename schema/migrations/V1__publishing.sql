-- One row. `generation` rises whenever what servers should serve changes.
CREATE TABLE installation (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    id uuid NOT NULL DEFAULT gen_random_uuid(),
    generation bigint NOT NULL DEFAULT 0,
    -- Where a server last listened, for links while no public URL is set.
    local_url text NOT NULL DEFAULT 'http://127.0.0.1:8080'
);
INSERT INTO installation DEFAULT VALUES;

CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'rows of % cannot be changed or removed', TG_TABLE_NAME;
END $$;

CREATE TABLE audit_log (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at timestamptz NOT NULL,
    actor text NOT NULL,
    action text NOT NULL,
    subject text NOT NULL,
    details jsonb NOT NULL
);
CREATE INDEX ON audit_log USING hash (subject);
CREATE INDEX ON audit_log (at);
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit_log EXECUTE FUNCTION refuse_change();

CREATE TABLE organisations (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL UNIQUE,
    created_at timestamptz NOT NULL
);

CREATE TABLE entities (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    entity_id text NOT NULL,
    -- An entityID can be too long for an index, and MDQ needs its SHA-1 to be unique anyway.
    sha1 bytea NOT NULL UNIQUE,
    organisation bigint REFERENCES organisations,
    registered_at timestamptz NOT NULL,
    -- The approved revision. A withdrawn entity has none.
    revision bigint,
    -- Rises with every change that could move the entity into or out of a feed.
    version bigint NOT NULL DEFAULT 0,
    -- The rest is read from the revision that was approved last, for lists and searches.
    name text NOT NULL DEFAULT '',
    name_fr text NOT NULL DEFAULT '',
    roles text[] NOT NULL DEFAULT '{}',
    search text NOT NULL DEFAULT '',
    -- Of each certificate, and in the same order of its key. In hexadecimal.
    fingerprints text[] NOT NULL DEFAULT '{}',
    keys text[] NOT NULL DEFAULT '{}',
    expires_at timestamptz
);
CREATE INDEX ON entities (organisation);

CREATE TABLE revisions (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    entity bigint NOT NULL REFERENCES entities,
    number integer NOT NULL,
    original bytea NOT NULL,
    curated bytea NOT NULL,
    curated_sha256 bytea NOT NULL,
    -- Where it came from, such as a file name.
    origin text NOT NULL,
    created_by text NOT NULL,
    approved_by text NOT NULL,
    created_at timestamptz NOT NULL,
    UNIQUE (entity, number)
);
CREATE TRIGGER immutable BEFORE UPDATE OR DELETE OR TRUNCATE ON revisions EXECUTE FUNCTION refuse_change();
ALTER TABLE entities ADD FOREIGN KEY (revision) REFERENCES revisions;

CREATE TABLE feeds (
    name text PRIMARY KEY,
    selection jsonb NOT NULL,
    -- The name of a built-in policy, or the TOML of the operator's own.
    policy text NOT NULL
);
INSERT INTO feeds VALUES
    ('all', '{}', 'base'),
    ('idps', '{"role": "idp"}', 'base'),
    ('sps', '{"role": "sp"}', 'base'),
    ('saml2int', '{}', 'saml2int'),
    ('cats', '{}', 'cats');

-- Only certificates: the private keys are in the HSM.
CREATE TABLE signing_keys (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    certificate text NOT NULL,
    -- Its label in the token. The key that the settings name has none.
    label text,
    state text NOT NULL,
    since timestamptz NOT NULL
);
CREATE UNIQUE INDEX one_active_key ON signing_keys ((true)) WHERE state = 'active';
CREATE UNIQUE INDEX one_next_key ON signing_keys ((true)) WHERE state IN ('staged', 'announced');

-- The rest is derived by the worker from the tables above.

CREATE TABLE fragments (
    digest bytea PRIMARY KEY,
    entity_id text NOT NULL,
    served bytea NOT NULL,
    canonical_start bytea NOT NULL,
    shared_from integer NOT NULL,
    discovery text
);

-- How an approved entity is published, and in which feeds.
CREATE TABLE placements (
    entity bigint PRIMARY KEY REFERENCES entities,
    -- The entity's version, and a digest of the feeds and settings, when it was placed.
    version bigint NOT NULL,
    basis bytea NOT NULL,
    fragment bytea REFERENCES fragments,
    feeds text[] NOT NULL,
    -- For each feed that selects the entity but does not admit it, the errors.
    exclusions jsonb NOT NULL,
    -- The same in short, for counting: those feeds, the policies by verdict, and the rules at fault.
    excluded text[] NOT NULL,
    passed text[] NOT NULL,
    failed text[] NOT NULL,
    broken_rules text[] NOT NULL,
    recheck_at timestamptz
);
CREATE INDEX ON placements (fragment);
CREATE INDEX ON placements (recheck_at);

-- A run of fragments, deflated so that runs can be joined into one gzip stream.
CREATE TABLE chunks (
    digest bytea PRIMARY KEY,
    fragments bytea[] NOT NULL,
    deflated bytea NOT NULL,
    crc32 bigint NOT NULL
);
ALTER TABLE chunks ALTER deflated SET STORAGE EXTERNAL;

-- A feed without entities gets a publication without a head or chunks.
CREATE TABLE publications (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    feed text NOT NULL REFERENCES feeds ON DELETE CASCADE,
    -- A digest of the chunks, the key and the settings: if it is the same, nothing has changed.
    content bytea NOT NULL,
    head text NOT NULL,
    chunks bytea[] NOT NULL,
    entities integer NOT NULL,
    signing_key bigint NOT NULL REFERENCES signing_keys,
    signed_at timestamptz NOT NULL,
    -- For Last-Modified: at least a second after that of the publication before.
    modified_at timestamptz NOT NULL,
    valid_until timestamptz NOT NULL,
    cache_seconds integer NOT NULL,
    verified_at timestamptz,
    verify_error text
);
CREATE INDEX ON publications (feed, id);

CREATE SEQUENCE mdq_serial;
CREATE TABLE mdq_documents (
    entity bigint PRIMARY KEY REFERENCES entities,
    -- New with each signature, so that servers load only what changed.
    serial bigint NOT NULL DEFAULT nextval('mdq_serial'),
    fragment bytea NOT NULL REFERENCES fragments,
    -- The feeds that this fragment was in. Until a newer one is signed, only they may serve it.
    feeds text[] NOT NULL,
    -- A digest of the key and the settings.
    terms bytea NOT NULL,
    head text NOT NULL,
    body_from integer NOT NULL,
    signed_at timestamptz NOT NULL,
    modified_at timestamptz NOT NULL,
    valid_until timestamptz NOT NULL,
    cache_seconds integer NOT NULL,
    renew_at timestamptz NOT NULL
);
CREATE INDEX ON mdq_documents (fragment);
CREATE INDEX ON mdq_documents (renew_at);
CREATE INDEX ON mdq_documents (signed_at);

CREATE TABLE jobs (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL,
    payload jsonb NOT NULL,
    -- By the database's clock, like all waiting between processes.
    run_at timestamptz NOT NULL DEFAULT now(),
    created_at timestamptz NOT NULL DEFAULT now(),
    attempts integer NOT NULL DEFAULT 0,
    last_error text
);
CREATE INDEX ON jobs (kind, run_at);

CREATE TABLE schedules (
    name text PRIMARY KEY,
    last_run timestamptz NOT NULL
);

-- lz4 is several times as fast as the default, but not every PostgreSQL has it.
DO $$
BEGIN
    EXECUTE 'ALTER TABLE revisions ALTER original SET COMPRESSION lz4, ALTER curated SET COMPRESSION lz4';
    EXECUTE 'ALTER TABLE fragments ALTER served SET COMPRESSION lz4';
    EXECUTE 'ALTER TABLE mdq_documents ALTER head SET COMPRESSION lz4';
EXCEPTION WHEN feature_not_supported OR syntax_error THEN NULL;
END $$;
