package store

import (
	"context"
	sqldriver "database/sql/driver"
	"errors"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	driver "modernc.org/sqlite"
)

// keepingDriver leaves the write-ahead log's two files when the last program closes
// the store. While they exist, a scrambler can read a folder that it may not write to.
var keepingDriver = func() *driver.Driver {
	keeping := new(driver.Driver)
	keeping.RegisterConnectionHook(func(conn driver.ExecQuerierContext, _ string) (err error) {
		if control, ok := conn.(driver.FileControl); ok {
			_, err = control.FileControlPersistWAL("main", 1)
		}
		return err
	})
	return keeping
}()

// A sqliteConnector opens the connections of one file.
type sqliteConnector struct {
	path     string // absolute
	settings url.Values
	// unlocked is told before a connection is made that takes no locks.
	unlocked func()
}

func (*sqliteConnector) Driver() sqldriver.Driver { return keepingDriver }

// Connect falls back on reading the bare file where another program, such as the
// sqlite3 shell, has deleted the log's files and this user may not make them again.
func (c *sqliteConnector) Connect(ctx context.Context) (sqldriver.Conn, error) {
	conn, err := c.open(ctx, c.settings)
	if err == nil || !deniedBySQLite(err) || !lacksLog(c.path) {
		return conn, err
	}
	c.unlocked()
	bare := maps.Clone(c.settings)
	bare["mode"], bare["immutable"] = []string{"ro"}, []string{"1"}
	return c.open(ctx, bare)
}

func (c *sqliteConnector) open(ctx context.Context, settings url.Values) (sqldriver.Conn, error) {
	address := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(c.path), "/"), RawQuery: settings.Encode()}
	conn, err := keepingDriver.Open(address.String())
	if err != nil {
		return nil, err
	}
	// The first read is what opens the log.
	if _, err := conn.(sqldriver.ExecerContext).ExecContext(ctx, `PRAGMA schema_version`, nil); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// lacksLog reports whether all of the database is in its main file, and the log cannot be opened as it is.
func lacksLog(path string) bool {
	log, err := os.Stat(path + "-wal")
	if err != nil {
		return true
	}
	_, err = os.Stat(path + "-shm")
	return err != nil && log.Size() == 0
}

// watch lets a reader without locks find out that a writer came in the meantime.
func (s *sqlite) watch() (undisturbed func() error) {
	before, err := os.Stat(s.path())
	if err != nil || !lacksLog(s.path()) {
		return func() error { return nil }
	}
	return func() error {
		after, err := os.Stat(s.path())
		if s.unlocked.Load() && (err != nil || !after.ModTime().Equal(before.ModTime()) || after.Size() != before.Size()) {
			return errors.New("it was changed while it was read; try again")
		}
		return nil
	}
}
