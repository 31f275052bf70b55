CREATE TABLE people (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    -- In lower case.
    email text NOT NULL UNIQUE,
    name text NOT NULL,
    language text NOT NULL,
    role text NOT NULL CHECK (role IN ('operator', 'auditor', 'member')),
    -- Argon2id, as a PHC string.
    password text,
    totp_secret text,
    -- The time step of the last code, since each works once.
    totp_step bigint NOT NULL DEFAULT 0,
    disabled boolean NOT NULL DEFAULT false,
    created_at timestamptz NOT NULL
);

CREATE TABLE memberships (
    person bigint REFERENCES people,
    organisation bigint REFERENCES organisations,
    PRIMARY KEY (person, organisation)
);
CREATE INDEX ON memberships (organisation);

-- Links, sessions and tokens are found by the SHA-256 of their secret, which is not stored.

CREATE TABLE links (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    digest bytea NOT NULL UNIQUE,
    purpose text NOT NULL,
    email text,
    role text NOT NULL,
    organisation bigint REFERENCES organisations,
    inviter bigint REFERENCES people,
    created_by text NOT NULL,
    expires_at timestamptz NOT NULL
);

CREATE TABLE sessions (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    digest bytea NOT NULL UNIQUE,
    person bigint NOT NULL REFERENCES people,
    stage text NOT NULL,
    -- A TOTP secret that has been shown but not confirmed.
    offered_totp text,
    client text NOT NULL,
    created_at timestamptz NOT NULL,
    expires_at timestamptz NOT NULL
);
CREATE INDEX ON sessions (person);

CREATE TABLE tokens (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    digest bytea NOT NULL UNIQUE,
    name text NOT NULL,
    scope text NOT NULL,
    -- It acts for a person, or else for an organisation, or else as an operator.
    person bigint REFERENCES people,
    organisation bigint REFERENCES organisations,
    created_by text NOT NULL,
    created_at timestamptz NOT NULL,
    expires_at timestamptz NOT NULL,
    used_at timestamptz
);

-- Recent tries at signing in, for throttling across all servers.
CREATE TABLE attempts (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    key text NOT NULL,
    at timestamptz NOT NULL
);
CREATE INDEX ON attempts (key);
CREATE INDEX ON attempts (at);
