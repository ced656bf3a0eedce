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
	"github.com/keyladder/keyladder/internal/operator/store/libpq"
)

// postgres is a store on a database's search path. A new one goes into the first schema.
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

func (p *postgres) connect(create bool) (*sql.DB, error) {
	config, err := libpq.Parse(p.url)
	if err != nil {
		return nil, err
	}
	p.name = "postgres://" + net.JoinHostPort(config.Host, strconv.Itoa(int(config.Port))) + "/" + config.Database
	if create {
		return stdlib.OpenDB(*config), nil
	}
	// An empty schema may come first on the path, such as one that is named after the role.
	return stdlib.OpenDB(*config, stdlib.OptionAfterConnect(func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, `SELECT set_config('search_path', relnamespace::regnamespace::text, false) FROM pg_class
			WHERE oid = to_regclass('keyladder') AND relnamespace::regnamespace::text <> quote_ident(current_schema())`)
		return err
	})), nil
}

func (*postgres) watch() func() error { return func() error { return nil } }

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
