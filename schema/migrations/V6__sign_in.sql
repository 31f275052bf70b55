-- The operator lets people sign in to the portal through it.
ALTER TABLE entities ADD signs_in boolean NOT NULL DEFAULT false;

-- The entity whose assertion it was given for, and the one that authenticated as a client, for which alone it acts.
ALTER TABLE tokens ADD issuer bigint REFERENCES entities, ADD client bigint REFERENCES entities;
ALTER TABLE sessions ADD issuer bigint REFERENCES entities, ADD ends_by timestamptz;

-- The portal's own keys as an SP, each with its certificate, as PEM.
CREATE TABLE portal_keys (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    signing text NOT NULL,
    encryption text NOT NULL,
    created_at timestamptz NOT NULL
);

CREATE TABLE identities (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    person bigint NOT NULL REFERENCES people,
    issuer bigint NOT NULL REFERENCES entities,
    subject text NOT NULL,
    created_at timestamptz NOT NULL,
    UNIQUE (issuer, subject)
);
CREATE INDEX ON identities (person);

-- Requests that are out at an IdP. Once answered, one has a ticket by which its browser finishes.
CREATE TABLE sign_in_requests (
    id text PRIMARY KEY,
    request jsonb NOT NULL,
    ticket bytea UNIQUE,
    answer jsonb,
    expires_at timestamptz NOT NULL
);
CREATE INDEX ON sign_in_requests (expires_at);

-- By a digest of the issuer and the ID.
CREATE TABLE used_assertions (
    digest bytea PRIMARY KEY,
    until timestamptz NOT NULL
);
CREATE INDEX ON used_assertions (until);

CREATE TABLE handshakes (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    organisation bigint NOT NULL REFERENCES organisations,
    url text NOT NULL,
    state text NOT NULL,
    created_by text NOT NULL,
    expires_at timestamptz NOT NULL,
    -- How often the worker has fetched the provider's metadata and key set, and what came of it.
    fetches integer NOT NULL DEFAULT 0,
    error text,
    provider jsonb,
    saml_metadata_uri text,
    source bigint REFERENCES sources ON DELETE CASCADE
);
CREATE INDEX ON handshakes (organisation);
