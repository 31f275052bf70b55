-- This version reads some requirements more strictly. An entity that a feed has now stays in that feed for 30 days,
-- if only the stricter readings speak against it.
CREATE TABLE transitions (
    entity bigint NOT NULL REFERENCES entities ON DELETE CASCADE,
    feed text NOT NULL REFERENCES feeds ON DELETE CASCADE,
    ends_at timestamptz NOT NULL,
    PRIMARY KEY (entity, feed)
);

INSERT INTO transitions
SELECT placements.entity, feeds.name, date_trunc('second', now()) + interval '720 hours'
FROM placements JOIN feeds ON feeds.name = ANY(placements.feeds);
