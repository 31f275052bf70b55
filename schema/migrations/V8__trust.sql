ALTER TABLE entities
    -- The one keys-only source that may change its keys without review.
    ADD key_source bigint REFERENCES sources ON DELETE SET NULL,
    -- The authority whose word stands in for the review of its revision. A withdrawn entity
    -- has one only if it left because that word ended.
    ADD vouched_by text;
CREATE INDEX ON entities (key_source) WHERE key_source IS NOT NULL;
CREATE INDEX ON entities (vouched_by) WHERE vouched_by IS NOT NULL;

-- Of several, the newest that came by a handshake, or else the newest.
UPDATE entities e SET key_source = trusted.id
FROM (SELECT DISTINCT ON (e.id) e.id AS entity, s.id
      FROM sources s JOIN entities e ON e.entity_id = s.entity_id
      WHERE s.kind = 'keys-only' AND s.is_vetted AND e.revision IS NOT NULL AND NOT e.is_upstream
          AND (s.organisation IS NULL OR s.organisation = e.organisation)
      ORDER BY e.id, s.id IN (SELECT source FROM handshakes WHERE source IS NOT NULL) DESC, s.id DESC) trusted
WHERE e.id = trusted.entity;

UPDATE entities e SET vouched_by = vouched.authority
FROM (SELECT DISTINCT ON (entity) entity, number, substr(approved_by, length('no review: vouched for by ') + 1) AS authority
      FROM revisions WHERE approved_by LIKE 'no review: vouched for by %' ORDER BY entity, number DESC) vouched
WHERE e.id = vouched.entity AND e.revision IS NOT NULL AND NOT e.is_upstream AND NOT EXISTS (
    SELECT FROM revisions WHERE entity = e.id AND number > vouched.number
        AND approved_by <> 'worker' AND origin NOT LIKE 'revocation of %'
        AND (approved_by NOT LIKE 'no review: %' OR approved_by LIKE 'no review: the first delivery %'));

-- The values that the registry was adding to the entity when it was submitted, by name and value.
ALTER TABLE submissions ADD added_attributes jsonb NOT NULL DEFAULT '[]';

-- The token that made it, and the IdP through which its maker had signed in.
ALTER TABLE links ADD token bigint REFERENCES tokens ON DELETE CASCADE, ADD issuer bigint REFERENCES entities;
CREATE INDEX ON links (token);
UPDATE links l SET token = t.id FROM tokens t WHERE l.created_by LIKE '% (token ' || t.id || ')';
DELETE FROM links WHERE purpose = 'invitation' AND token IS NULL AND created_by ~ ' \(token \d+\)$';
