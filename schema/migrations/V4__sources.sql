CREATE TABLE sources (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL,
    url text NOT NULL,
    organisation bigint REFERENCES organisations,
    options jsonb NOT NULL,
    -- Rises with each change of the options, so that a fetch under the old ones is thrown away.
    version bigint NOT NULL DEFAULT 0,
    -- An operator added it, or has approved something that it delivered.
    is_vetted boolean NOT NULL,
    created_by text NOT NULL,
    attempted_at timestamptz,
    failures integer NOT NULL DEFAULT 0,
    failing_since timestamptz,
    last_error text,
    -- The entityIDs that a held copy would remove, and whether the operator has agreed.
    held text[] NOT NULL DEFAULT '{}',
    accepts_removal boolean NOT NULL DEFAULT false,
    -- The rest is of the last good copy.
    succeeded_at timestamptz,
    outcome text,
    entity_id text,
    moved_to text,
    etag text,
    last_modified text,
    -- Of its bytes, and of the settings under which it was read.
    digest text,
    basis text,
    -- An upstream's is in `offers`.
    body bytea,
    created timestamptz,
    valid_until timestamptz,
    good_until timestamptz
);
CREATE UNIQUE INDEX ON sources (md5(url), coalesce(organisation, 0));

-- Each entity in an upstream's last good copy. It has either a refusal or the rest.
CREATE TABLE offers (
    source bigint REFERENCES sources ON DELETE CASCADE,
    sha1 bytea,
    entity_id text NOT NULL,
    piece_digest bytea NOT NULL,
    refusal text,
    is_filtered boolean NOT NULL,
    original bytea,
    curated bytea,
    curated_sha256 bytea,
    facts jsonb,
    PRIMARY KEY (source, sha1)
);
CREATE INDEX ON offers (sha1);

ALTER TABLE entities
    -- The dynamic source or the upstream that its revision came from.
    ADD source bigint REFERENCES sources ON DELETE SET NULL,
    ADD is_upstream boolean NOT NULL DEFAULT false,
    -- Somebody withdrew it, so no upstream may bring it back.
    ADD is_barred boolean NOT NULL DEFAULT false,
    ADD has_references boolean NOT NULL DEFAULT false;
CREATE INDEX ON entities (source);
UPDATE entities SET is_barred = true WHERE revision IS NULL;

ALTER TABLE submissions ADD reading text NOT NULL DEFAULT 'submitted', ADD source bigint REFERENCES sources ON DELETE SET NULL;
CREATE INDEX ON submissions (source);

CREATE TABLE authorities (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    entity_id text NOT NULL UNIQUE,
    certificates text NOT NULL,
    attributes text[] NOT NULL,
    replaces_review boolean NOT NULL
);

-- What came of each of an entity's references to an external authority.
CREATE TABLE testimonies (
    entity bigint REFERENCES entities,
    authority text NOT NULL,
    attributes jsonb NOT NULL,
    holder text,
    ends_at timestamptz,
    problem text,
    is_stale boolean NOT NULL,
    checked_at timestamptz NOT NULL
);
CREATE INDEX ON testimonies (entity);

-- Our own assertion about each entity that is registered here. One without a certificate has no XML.
CREATE TABLE attestations (
    entity bigint PRIMARY KEY REFERENCES entities,
    fragment bytea NOT NULL,
    passed text[] NOT NULL,
    terms bytea NOT NULL,
    xml text,
    signed_at timestamptz NOT NULL,
    renew_at timestamptz NOT NULL,
    ends_at timestamptz NOT NULL
);
CREATE INDEX ON attestations (renew_at);

CREATE TABLE live_checks (
    entity bigint PRIMARY KEY REFERENCES entities,
    warnings text[] NOT NULL,
    checked_at timestamptz NOT NULL
);

-- Work that recurs and waits on other people's servers. It is leased, not locked as a job is, so
-- that a slow server holds no connection to the database.
CREATE TABLE polls (
    kind text,
    subject bigint,
    due_at timestamptz,
    -- It is also due while it has been asked for more often than answered.
    asked bigint NOT NULL DEFAULT 1,
    answered bigint NOT NULL DEFAULT 0,
    -- By the database's clock.
    leased_until timestamptz NOT NULL DEFAULT '-infinity',
    PRIMARY KEY (kind, subject)
);
CREATE INDEX ON polls (due_at);
CREATE INDEX ON polls (kind) WHERE asked > answered;

DO $$
BEGIN
    EXECUTE 'ALTER TABLE offers ALTER original SET COMPRESSION lz4, ALTER curated SET COMPRESSION lz4';
    EXECUTE 'ALTER TABLE attestations ALTER xml SET COMPRESSION lz4';
EXCEPTION WHEN feature_not_supported OR syntax_error THEN NULL;
END $$;
