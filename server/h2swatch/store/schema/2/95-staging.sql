-- `readings` becomes a view, so that live readings can be staged: store/staging.py says why and how.
-- Renaming moves no row. A trigger on readings must be put on reading_rows.
-- In the legacy way, a site's own views go on naming `readings`, and so see the staged rows too.
PRAGMA legacy_alter_table = ON;
ALTER TABLE readings RENAME TO reading_rows;
PRAGMA legacy_alter_table = OFF;

-- A row is stored under its channel's id plus one of these, which are multiples of 2^24. 0 is where it ends up.
CREATE TABLE reading_parts (shift INTEGER PRIMARY KEY);
INSERT INTO reading_parts (shift) VALUES (0);

-- Not a UNION: SQLite merges this form into any query, and still finds min, max and ORDER BY ... LIMIT by the key.
CREATE VIEW readings AS
SELECT own.id AS channel, time_ms, value, flags, raw, latitude, longitude, survey, marks
FROM channels AS own CROSS JOIN reading_rows
ON reading_rows.channel IN (SELECT own.id + shift FROM reading_parts);

-- Writes to the view work, but are slow and count no rows.
CREATE TRIGGER readings_insert INSTEAD OF INSERT ON readings
BEGIN
    INSERT INTO reading_rows (channel, time_ms, value, flags, raw, latitude, longitude, survey, marks)
    VALUES (
        coalesce((SELECT channel FROM reading_rows WHERE time_ms = new.time_ms
                  AND channel IN (SELECT new.channel + shift FROM reading_parts)), new.channel),
        new.time_ms, new.value, new.flags, new.raw, new.latitude, new.longitude, new.survey,
        coalesce(new.marks, 0));
END;
CREATE TRIGGER readings_update INSTEAD OF UPDATE ON readings
BEGIN
    UPDATE reading_rows SET channel = new.channel, time_ms = new.time_ms, value = new.value, flags = new.flags,
        raw = new.raw, latitude = new.latitude, longitude = new.longitude, survey = new.survey, marks = new.marks
    WHERE time_ms = old.time_ms AND channel IN (SELECT old.channel + shift FROM reading_parts);
END;
CREATE TRIGGER readings_delete INSTEAD OF DELETE ON readings
BEGIN
    DELETE FROM reading_rows
    WHERE time_ms = old.time_ms AND channel IN (SELECT old.channel + shift FROM reading_parts);
END;

DROP TRIGGER survey_reading;
CREATE TRIGGER survey_reading AFTER INSERT ON reading_rows
WHEN new.survey IS NOT NULL OR new.latitude IS NOT NULL
BEGIN
    INSERT INTO survey_spans (channel, slot, name, first_ms, last_ms)
    VALUES (new.channel % 16777216, new.time_ms / 300000, coalesce(new.survey, ''), new.time_ms, new.time_ms)
    ON CONFLICT (channel, slot, name) DO UPDATE
    SET first_ms = min(first_ms, excluded.first_ms), last_ms = max(last_ms, excluded.last_ms);
END;

-- The server stages only what it knows to be new. Should it be wrong, the reading is still not doubled.
CREATE TRIGGER staged_once BEFORE INSERT ON reading_rows
WHEN new.channel >= 16777216
    AND EXISTS (SELECT 1 FROM reading_rows WHERE channel = new.channel % 16777216 AND time_ms = new.time_ms)
BEGIN SELECT RAISE(IGNORE); END;
