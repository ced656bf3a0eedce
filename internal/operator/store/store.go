// Package store keeps an authority or a head-end in SQLite or PostgreSQL.
//
// All access is by transaction. Writers take turns, and readers see one moment
// without waiting for them. Secrets are sealed under a key file that is never
// in the database.
package store

import (
	"cmp"
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"
)

// maxConnections bounds the transactions that one DB has open at a time.
const maxConnections = 8

// Options are the settings that a location leaves open.
type Options struct {
	KeyFile string // default: in the folder or, for a URL, in the user's configuration folder
	Log     *slog.Logger
	Now     func() time.Time // default: time.Now
}

// A DB is an open store. It is safe for concurrent use.
type DB struct {
	kind    *Kind
	engine  engine
	sql     *sql.DB
	log     *slog.Logger
	now     func() time.Time
	keyPath string
	key     atomic.Pointer[storeKey] // the last that was read
	writer  chan struct{}            // held by the one goroutine that may wait for the database's lock
}

// An engine holds what differs between SQLite and PostgreSQL.
type engine interface {
	fmt.Stringer // the location, without a password
	connect(create bool) (*sql.DB, error)
	begin(ctx context.Context, db *sql.DB, write bool, waiting func()) (*sql.Tx, error)
	types() *strings.Replacer
	placeholders(query string) string
	prepare(ctx context.Context, tx *sql.Tx, query string) (statement, error)
	listTables() string // a query for their names
	// share gives on new tables the rights that users have on the old ones.
	share(tx *Tx, tables []string) error
	missing(tx *Tx) error // says why no store is found
	// watch is called before a transaction, and what it returns after it.
	watch() (undisturbed func() error)
	denied(err error) bool // for want of the right to write
	defaultKeyFile(id []byte) (string, error)
	advise(err error) error // adds the likely fix, where one is known
}

// IsURL reports whether location names a PostgreSQL database rather than a folder.
func IsURL(location string) bool {
	return strings.HasPrefix(location, "postgres://") || strings.HasPrefix(location, "postgresql://")
}

func engineAt(kind *Kind, location string) (engine, error) {
	switch {
	case IsURL(location):
		return &postgres{kind: kind, url: location}, nil
	case strings.Contains(location, "://"):
		return nil, fmt.Errorf("the %s cannot be at such a URL; give a folder or a postgres:// URL", kind.name)
	}
	return &sqlite{kind: kind, dir: location}, nil
}

func connect(kind *Kind, location string, options Options, create bool) (*DB, error) {
	e, err := engineAt(kind, location)
	if err != nil {
		return nil, err
	}
	return connectTo(kind, e, options, create)
}

func connectTo(kind *Kind, e engine, options Options, create bool) (db *DB, err error) {
	db = &DB{kind: kind, engine: e, keyPath: options.KeyFile, writer: make(chan struct{}, 1), log: cmp.Or(options.Log, slog.New(slog.DiscardHandler))}
	if db.now = options.Now; db.now == nil {
		db.now = time.Now
	}
	if db.sql, err = e.connect(create); err != nil {
		return nil, err
	}
	db.sql.SetMaxOpenConns(maxConnections)
	db.sql.SetMaxIdleConns(maxConnections)
	return db, nil
}

// Open opens an existing store, and upgrades its schema if that is older than
// this program's. A user who may only read gets the store as it is.
func Open(ctx context.Context, kind *Kind, location string, options Options) (*DB, error) {
	db, err := connect(kind, location, options, false)
	if err != nil {
		return nil, err
	}
	var outdated bool
	err = db.transact(ctx, false, func(tx *Tx) error {
		if exists, err := tx.hasSchema(); err != nil {
			return err
		} else if !exists {
			return db.engine.missing(tx)
		}
		err := tx.readLabel()
		outdated = !tx.Upgraded()
		return err
	})
	if err == nil && outdated {
		if err = db.Update(ctx, func(*Tx) error { return nil }); errors.Is(err, ErrReadOnly) {
			err = nil
		}
	}
	if err != nil {
		db.Close()
		return nil, err
	}
	return db, nil
}

// Create makes a new store with what fill puts in it. If it fails or is
// killed, it can be run again. A key file that exists is used, never replaced.
func Create(ctx context.Context, kind *Kind, location string, options Options, fill func(*Tx) error) (*DB, error) {
	db, err := connect(kind, location, options, true)
	if err != nil {
		return nil, err
	}
	err = db.transact(ctx, true, func(tx *Tx) error {
		if err := tx.checkVacant(); err != nil {
			return err
		}
		id := make([]byte, 8)
		rand.Read(id)
		if err := tx.createKey(id); err != nil {
			return err
		}
		if err := tx.define(commonSchema); err != nil {
			return err
		}
		if err := tx.exec(`INSERT INTO keyladder VALUES (?, 0, ?, ?, 1)`, kind.name, id, tx.key.check); err != nil {
			return err
		}
		if err := tx.migrate(); err != nil {
			return err
		}
		return fill(tx)
	})
	if err != nil {
		db.Close()
		return nil, err
	}
	return db, nil
}

// Close releases the store.
func (db *DB) Close() error { return db.sql.Close() }

// KeyFile returns the path of the key file.
func (db *DB) KeyFile() string { return db.keyPath }

// View runs read on the store as it is at one moment.
func (db *DB) View(ctx context.Context, read func(*Tx) error) error {
	return db.transact(ctx, false, func(tx *Tx) error {
		if err := tx.readLabel(); err != nil {
			return err
		}
		return read(tx)
	})
}

// Update runs change alone among the writers, and keeps all of its work or none.
func (db *DB) Update(ctx context.Context, change func(*Tx) error) error {
	select {
	case db.writer <- struct{}{}:
		defer func() { <-db.writer }()
	case <-ctx.Done():
		return db.abandoned(ctx)
	}
	var last *Tx
	err := db.transact(ctx, true, func(tx *Tx) error {
		last = tx
		if err := tx.readLabel(); err != nil {
			return err
		}
		if err := tx.migrate(); err != nil {
			return err
		}
		if err := tx.exec(`UPDATE keyladder SET revision = revision + 1`); err != nil {
			return err
		}
		return change(tx)
	})
	if err != nil {
		return err
	}
	return db.settleKey(last.key)
}

func (db *DB) transact(ctx context.Context, write bool, work func(*Tx) error) error {
	waiting := func() { db.log.Info("waiting for another change to finish") }
	undisturbed := db.engine.watch()
	begun, err := db.engine.begin(ctx, db.sql, write, waiting)
	if err == nil {
		defer begun.Rollback() //nolint:errcheck // fails only once committed or disconnected
		tx := &Tx{ctx: ctx, db: db, sql: begun, now: db.now(), prepared: map[string]statement{}, roster: map[int]rosterPage{}, written: map[string]int{}}
		if err = work(tx); err == nil {
			err = cmp.Or(tx.closeLog(), tx.rebuildIndexes())
		}
		if err == nil {
			err = db.explain(begun.Commit())
		}
		err = cmp.Or(db.explain(undisturbed()), err)
	} else {
		err = db.explain(err)
	}
	if err != nil && ctx.Err() != nil {
		return db.abandoned(ctx)
	}
	return err
}
