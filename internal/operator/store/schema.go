package store

import "strings"

// A Kind is one of the two things that a store can hold.
type Kind struct {
	name string // in messages
	stem string // of its files, and of its casctl command
	// versions[v] takes the schema from version v to v+1.
	versions []version
}

// Authority is the store of an authority.
var Authority = &Kind{name: "authority", stem: "authority", versions: []version{{{schema: `
CREATE TABLE authority (
	list_number BIGINT NOT NULL
);
INSERT INTO authority VALUES (1);
CREATE TABLE certificates (
	chip        ROWKEY,
	certificate BYTES NOT NULL
);
CREATE TABLE revocations (
	chip ROWKEY
)`}}}}

// Headend is the store of a head-end. Its second version is what the other files
// of this package give to [Kind.extend].
var Headend = &Kind{name: "head-end", stem: "headend", versions: []version{{{schema: `
CREATE TABLE headend (
	id            BYTES NOT NULL,
	system_id     BIGINT NOT NULL,
	authority     BYTES NOT NULL,
	list_number   BIGINT NOT NULL,
	next_card     BIGINT NOT NULL,
	next_package  BIGINT NOT NULL,
	oldest_sender BIGINT NOT NULL,
	emergencies   BIGINT NOT NULL,
	suspect       BIGINT NOT NULL
);
CREATE TABLE generations (
	number     ROWKEY,
	first_card BIGINT NOT NULL,
	created    BIGINT NOT NULL
);
CREATE TABLE chips (
	chip       ROWKEY,
	standing   BIGINT NOT NULL,
	public_key BYTES NOT NULL
);
CREATE TABLE cards (
	number  ROWKEY,
	chip    BIGINT NOT NULL UNIQUE,
	pairing BYTES NOT NULL
);
CREATE TABLE packages (
	id       ROWKEY,
	name     TEXT NOT NULL,
	services BYTES NOT NULL,
	epoch    BIGINT NOT NULL,
	revision BIGINT NOT NULL,
	members  BYTES NOT NULL
)`}}, {}}}

// commonSchema is the same in every version, so that any program can tell what it has opened.
const commonSchema = `
CREATE TABLE keyladder (
	kind      TEXT NOT NULL,
	version   BIGINT NOT NULL,
	id        BYTES NOT NULL,
	key_check BYTES NOT NULL,
	revision  BIGINT NOT NULL
);
CREATE TABLE secrets (
	name   TEXT PRIMARY KEY,
	sealed BYTES NOT NULL
)`

// The words of a schema that differ between the databases. ORDERED text sorts by
// its bytes, and a CLUSTERED table is kept in the order of its primary key.
var (
	sqliteTypes   = strings.NewReplacer("ROWKEY", "INTEGER PRIMARY KEY", "BYTES", "BLOB", "ORDERED", "TEXT", "CLUSTERED", "WITHOUT ROWID")
	postgresTypes = strings.NewReplacer("ROWKEY", "BIGINT PRIMARY KEY", "BYTES", "BYTEA", "ORDERED", `TEXT COLLATE "C"`, "CLUSTERED", "")
)
