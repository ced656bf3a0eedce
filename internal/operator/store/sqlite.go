package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	driver "modernc.org/sqlite"
	codes "modernc.org/sqlite/lib"
)

// sqlite is a store in a folder.
type sqlite struct {
	kind   *Kind
	dir    string
	backup string // the file, if it is a backup and not the folder's database
	opened fs.FileInfo
	// unlocked: some connection reads without locks. logging: the file is known to have a write-ahead log.
	unlocked, logging atomic.Bool
}

func (s *sqlite) String() string                 { return s.dir }
func (s *sqlite) path() string                   { return cmp.Or(s.backup, filepath.Join(s.dir, s.kind.stem+".db")) }
func (*sqlite) types() *strings.Replacer         { return sqliteTypes }
func (*sqlite) placeholders(query string) string { return query }
func (*sqlite) share(*Tx, []string) error        { return nil }
func (*sqlite) listTables() string {
	return `SELECT name FROM sqlite_schema WHERE type = 'table' ORDER BY name`
}

func (*sqlite) prepare(ctx context.Context, tx *sql.Tx, query string) (statement, error) {
	return tx.PrepareContext(ctx, query)
}

func (s *sqlite) defaultKeyFile([]byte) (string, error) {
	return filepath.Join(s.dir, s.kind.stem+".key"), nil
}

func (s *sqlite) connect(create bool) (*sql.DB, error) {
	// A connection takes up to five times its cache while it sorts, and the system caches the file anyway.
	settings := url.Values{"mode": {"rw"}, "_txlock": {"immediate"}, "_pragma": {
		"busy_timeout(1000)", "synchronous(FULL)", "cache_size(-8192)", "journal_size_limit(8388608)",
	}}
	if create {
		if err := s.createFile(); err != nil {
			return nil, fmt.Errorf("cannot make the %s: %w; choose a folder that you may write to", s.kind.name, err)
		}
	}
	path, err := filepath.Abs(s.path())
	if err != nil {
		return nil, err
	}
	s.opened, err = os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return nil, s.kind.missing(s)
	} else if err != nil {
		return nil, fmt.Errorf("cannot open the %s: %w; %s", s.kind.name, err, needsAccess)
	}
	connector := &sqliteConnector{path: path, settings: settings}
	db := sql.OpenDB(connector)
	connector.unlocked = func() {
		s.unlocked.Store(true)
		db.SetMaxIdleConns(0) // such a connection would never see a change
	}
	return db, nil
}

// createFile sets the mode, which SQLite copies to the files that it adds.
func (s *sqlite) createFile() error {
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(s.path(), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return nil
	} else if err != nil {
		return err
	}
	// A scrambler may still have open the log of a database that was deleted.
	os.Remove(s.path() + "-wal")
	os.Remove(s.path() + "-shm")
	return file.Close()
}

func (s *sqlite) begin(ctx context.Context, db *sql.DB, write bool, waiting func()) (*sql.Tx, error) {
	// SQLite would go on reading a file that has been deleted, and miss its successor.
	if now, err := os.Stat(s.path()); err != nil {
		return nil, err
	} else if !os.SameFile(now, s.opened) {
		return nil, errors.New("the database file has been replaced")
	}
	for began, told := time.Now(), false; ; {
		tx, err := s.tryBegin(ctx, db, write)
		if sqliteCode(err) != codes.SQLITE_BUSY {
			return tx, err
		}
		if !told && time.Since(began) > time.Second/2 {
			waiting()
			told = true
		}
	}
}

// tryBegin gives the file a write-ahead log before the first write, so that readers and
// the writer never wait for each other. The file remembers it, but a copy may not.
func (s *sqlite) tryBegin(ctx context.Context, db *sql.DB, write bool) (*sql.Tx, error) {
	if write && s.backup == "" && !s.logging.Load() {
		if _, err := db.ExecContext(ctx, `PRAGMA journal_mode = WAL`); err != nil {
			return nil, err
		}
		s.logging.Store(true)
	}
	return db.BeginTx(ctx, &sql.TxOptions{ReadOnly: !write})
}

func (s *sqlite) missing(*Tx) error { return s.kind.missing(s) }

func sqliteCode(err error) int {
	if failure, ok := errors.AsType[*driver.Error](err); ok {
		return failure.Code() & 0xFF
	}
	return codes.SQLITE_OK
}

const needsAccess = "run as a user who may read and write the folder and its files"

func (*sqlite) denied(err error) bool { return deniedBySQLite(err) }

func deniedBySQLite(err error) bool {
	return slices.Contains([]int{codes.SQLITE_CANTOPEN, codes.SQLITE_READONLY, codes.SQLITE_PERM}, sqliteCode(err))
}

func (s *sqlite) advise(err error) error {
	switch sqliteCode(err) {
	case codes.SQLITE_FULL, codes.SQLITE_IOERR:
		return fmt.Errorf("%w; check the disk and its free space, then run the command again", err)
	case codes.SQLITE_NOTADB, codes.SQLITE_CORRUPT:
		return fmt.Errorf("%w: %w; restore it from a backup", ErrDamaged, err)
	}
	if s.denied(err) {
		return fmt.Errorf("%w; %s", err, needsAccess)
	}
	return err
}
