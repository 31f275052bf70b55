-- A submission becomes a revision only when it is approved, so it cannot take an entityID before.
CREATE TABLE submissions (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    entity_id text NOT NULL,
    sha1 bytea NOT NULL,
    name text NOT NULL,
    organisation bigint REFERENCES organisations,
    original bytea NOT NULL,
    curated_sha256 bytea NOT NULL,
    -- The approved revision that it was made against.
    base bigint REFERENCES revisions,
    -- The kinds of change in it.
    areas jsonb NOT NULL,
    outside_domains boolean NOT NULL,
    note text NOT NULL,
    -- Who it is, however they signed in, so that they cannot approve it themselves.
    submitter text NOT NULL,
    person bigint REFERENCES people,
    submitted_by text NOT NULL,
    submitted_at timestamptz NOT NULL,
    state text NOT NULL DEFAULT 'pending',
    decided_by text,
    decided_at timestamptz,
    reason text
);
CREATE UNIQUE INDEX one_pending ON submissions (sha1, coalesce(organisation, 0)) WHERE state = 'pending';
CREATE INDEX ON submissions (sha1);
CREATE INDEX ON submissions (organisation);

CREATE TABLE domains (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    organisation bigint NOT NULL REFERENCES organisations,
    name text NOT NULL,
    challenge text NOT NULL,
    proof text,
    proved_at timestamptz,
    checks integer NOT NULL DEFAULT 0,
    last_error text,
    UNIQUE (organisation, name)
);

-- Grants and waivers name an entityID, since an entity may need them to be admitted at all.

CREATE TABLE grants (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    entity_id text NOT NULL,
    sha1 bytea NOT NULL,
    name text NOT NULL,
    value text NOT NULL,
    created_by text NOT NULL,
    created_at timestamptz NOT NULL
);
CREATE UNIQUE INDEX ON grants (sha1, md5(name), md5(value));

CREATE TABLE waivers (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    entity_id text NOT NULL,
    sha1 bytea NOT NULL,
    rule text NOT NULL,
    reason text NOT NULL,
    ends_at timestamptz NOT NULL,
    created_by text NOT NULL,
    UNIQUE (sha1, rule)
);

CREATE TABLE revocations (
    -- In hexadecimal: the digest of the key, and the fingerprint by which it was named.
    key text PRIMARY KEY,
    fingerprint text NOT NULL,
    reason text NOT NULL,
    created_by text NOT NULL,
    created_at timestamptz NOT NULL
);

-- Who withdrew an entity, when and why, for as long as it stays withdrawn.
ALTER TABLE entities ADD withdrawal jsonb;
