-- The last training of each station's odour outlook: its model, or why it declined.
CREATE TABLE outlook_trainings (
    station TEXT PRIMARY KEY,
    until_ms INTEGER NOT NULL,  -- it saw the hours before this
    basis TEXT NOT NULL,  -- what it holds for, such as the level; it is trained again if that changes
    body TEXT NOT NULL  -- JSON
) WITHOUT ROWID;

-- The forecast issued at the end of each hour. It never changes.
CREATE TABLE outlooks (
    station TEXT NOT NULL,
    time_ms INTEGER NOT NULL,  -- the hour's start
    issued_ms INTEGER NOT NULL,
    level_ppb REAL NOT NULL,
    p_6h REAL NOT NULL,
    p_12h REAL NOT NULL,
    usual_6h REAL NOT NULL,  -- the baseline: the training rate for that hour of the day
    usual_12h REAL NOT NULL,
    notice INTEGER NOT NULL,
    PRIMARY KEY (station, time_ms)
) WITHOUT ROWID;

-- The hourly means that forecasts are scored against. Late and flagged data correct them.
CREATE TABLE outlook_means (
    station TEXT NOT NULL,
    time_ms INTEGER NOT NULL,
    h2s_ppb REAL,
    PRIMARY KEY (station, time_ms)
) WITHOUT ROWID;

-- Those who have asked for outlook notices.
ALTER TABLE subscribers ADD COLUMN outlook INTEGER NOT NULL DEFAULT 0;
CREATE TABLE outlook_staff (
    contact TEXT PRIMARY KEY,
    token TEXT NOT NULL UNIQUE,  -- of the link that stops them
    quiet_from_min INTEGER NOT NULL,
    quiet_to_min INTEGER NOT NULL
) WITHOUT ROWID;
