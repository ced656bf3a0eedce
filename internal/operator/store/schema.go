package store

import "strings"

// A Kind is one of the two things that a store can hold.
type Kind struct {
	name string // in messages
	stem string // of its files, and of its casctl command
	// migrations[v] takes the schema from version v to v+1. Released ones never change.
	migrations []string
}

// Authority is the store of an authority.
var Authority = &Kind{name: "authority", stem: "authority", migrations: []string{`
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
)`}}

// Headend is the store of a head-end.
var Headend = &Kind{name: "head-end", stem: "headend", migrations: []string{`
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
)`}}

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

var (
	sqliteTypes   = strings.NewReplacer("ROWKEY", "INTEGER PRIMARY KEY", "BYTES", "BLOB")
	postgresTypes = strings.NewReplacer("ROWKEY", "BIGINT PRIMARY KEY", "BYTES", "BYTEA")
)

func (tx *Tx) define(schema string) error {
	for statement := range strings.SplitSeq(tx.db.engine.types().Replace(schema), ";") {
		if _, err := tx.sql.ExecContext(tx.ctx, statement); err != nil {
			return tx.db.explain(err)
		}
	}
	return nil
}

// migrate brings the schema from the given version to the newest.
func (tx *Tx) migrate(version int) error {
	for i, migration := range tx.db.kind.migrations[version:] {
		if err := tx.define(migration); err != nil {
			return err
		}
		if err := tx.exec(`UPDATE keyladder SET version = ?`, version+i+1); err != nil {
			return err
		}
	}
	return nil
}
