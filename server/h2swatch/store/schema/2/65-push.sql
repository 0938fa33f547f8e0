-- The site's VAPID key. Browsers bind their subscriptions to it, so it never changes.
CREATE TABLE push_key (seed BLOB NOT NULL);
INSERT INTO push_key VALUES (randomblob(48));

-- A browser's push subscription. Its id is the address of a subscriber, a contact or both,
-- and stays when the browser renews the subscription.
CREATE TABLE push_devices (
    id TEXT PRIMARY KEY,
    endpoint TEXT NOT NULL,
    public_key BLOB NOT NULL,
    secret BLOB NOT NULL,
    language TEXT NOT NULL,
    added_ms INTEGER NOT NULL
) WITHOUT ROWID;
CREATE INDEX push_devices_secret ON push_devices (secret);
