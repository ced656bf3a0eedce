package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/keyladder/keyladder/internal/message/fault"
)

const connectTimeout = 5 * time.Second

// postgres is a store in the first schema of a database's search path.
type postgres struct {
	kind *Kind
	url  string
	name string
}

func (p *postgres) String() string         { return p.name }
func (*postgres) types() *strings.Replacer { return postgresTypes }
func (*postgres) listTables() string {
	return `SELECT tablename FROM pg_tables WHERE schemaname = current_schema() ORDER BY 1`
}

// share takes the label's table for a model, its owner's rights included: an
// upgrade must not shut out a scrambler that was granted the tables of its day.
func (*postgres) share(tx *Tx, tables []string) error {
	for _, table := range tables {
		grants, err := collect(tx, scanValue[string], `
			SELECT format('GRANT %s ON %I TO %s', privilege_type, ?::text, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
			FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
			WHERE oid = 'keyladder'::regclass AND grantee <> (SELECT oid FROM pg_roles WHERE rolname = current_user)`, table)
		if err != nil {
			return err
		}
		for _, grant := range grants {
			if _, err := tx.sql.ExecContext(tx.ctx, grant); err != nil {
				return tx.db.explain(err)
			}
		}
	}
	return nil
}

func (*postgres) denied(err error) bool {
	const insufficientPrivilege, readOnlyTransaction = "42501", "25006"
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (refusal.Code == insufficientPrivilege || refusal.Code == readOnlyTransaction)
}

func (*postgres) placeholders(query string) string {
	var numbered strings.Builder
	for i, part := range strings.Split(query, "?") {
		if i > 0 {
			numbered.WriteString("$" + strconv.Itoa(i))
		}
		numbered.WriteString(part)
	}
	return numbered.String()
}

// prepare leaves the work to the driver, which keeps a statement for as long as the connection.
func (p *postgres) prepare(_ context.Context, tx *sql.Tx, query string) (statement, error) {
	return cachedStatement{tx, p.placeholders(query)}, nil
}

type cachedStatement struct {
	tx    *sql.Tx
	query string
}

func (s cachedStatement) ExecContext(ctx context.Context, args ...any) (sql.Result, error) {
	return s.tx.ExecContext(ctx, s.query, args...)
}

func (s cachedStatement) QueryContext(ctx context.Context, args ...any) (*sql.Rows, error) {
	return s.tx.QueryContext(ctx, s.query, args...)
}

func (p *postgres) defaultKeyFile(id []byte) (string, error) {
	dir, err := os.UserConfigDir()
	if err != nil {
		return "", fault.NameKeyFile.Mends(fmt.Errorf("there is no default place for the key file (%w)", err))
	}
	return filepath.Join(dir, "keyladder", fmt.Sprintf("%s-%x.key", p.kind.stem, id)), nil
}

func (p *postgres) connect(bool) (*sql.DB, error) {
	config, err := pgx.ParseConfig(p.url)
	if err != nil { // its text may quote the password
		return nil, errors.New("the PostgreSQL URL is not valid, or a file that it names cannot be read; write it as postgres://USER@HOST:PORT/DATABASE")
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	p.name = "postgres://" + net.JoinHostPort(config.Host, strconv.Itoa(int(config.Port))) + "/" + config.Database
	return stdlib.OpenDB(*config), nil
}

func (*postgres) begin(ctx context.Context, db *sql.DB, write bool, waiting func()) (*sql.Tx, error) {
	if !write {
		return db.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true})
	}
	// At this level each statement after the lock sees what the writer before us did.
	tx, err := db.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
	if err != nil {
		return nil, err
	}
	defer time.AfterFunc(time.Second, waiting).Stop()
	// A plan that was made for an empty table is kept while the table fills, so it has to use the index.
	if _, err := tx.ExecContext(ctx, `SELECT pg_advisory_xact_lock(hashtext('keyladder'), hashtext(coalesce(current_schema(), ''))),
		set_config('enable_seqscan', 'off', true), set_config('jit', 'off', true)`); err != nil {
		_ = tx.Rollback() // the first error says more
		return nil, err
	}
	return tx, nil
}

func (*postgres) advise(err error) error {
	if _, ok := errors.AsType[*pgconn.ConnectError](err); !ok {
		return err
	}
	// The driver lists every attempt, with and without TLS. One is enough.
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return fmt.Errorf("%s; check the user, the password and the database in the URL", refusal.Message)
	}
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		err = failure
	}
	return fmt.Errorf("%w; check the URL, and that the server is running", err)
}
