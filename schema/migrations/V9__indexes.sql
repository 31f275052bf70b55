-- Workers claim the due polls of one kind every second.
CREATE INDEX ON polls (kind, due_at);

-- Each run of alerts looks for the last week's mail that could not be delivered.
CREATE INDEX ON audit_log (action, at);
