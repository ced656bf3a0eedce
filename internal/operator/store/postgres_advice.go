package store

import (
	"cmp"
	"database/sql"
	"errors"
	"fmt"
	"net"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/keyladder/keyladder/internal/operator/store/libpq"
)

// missing looks in the catalogue, which shows even the schemas that a role may not use.
func (p *postgres) missing(tx *Tx) error {
	type place struct {
		schema, role string
		usable       bool
	}
	places, err := collect(tx, func(rows *sql.Rows) (found place, err error) {
		err = rows.Scan(&found.schema, &found.role, &found.usable)
		return found, err
	}, `SELECT quote_ident(schemaname), quote_ident(current_user), has_schema_privilege(schemaname, 'USAGE') FROM pg_tables
		WHERE tablename = 'keyladder' AND schemaname <> coalesce(current_schema(), '')
		ORDER BY strpos(current_setting('search_path'), schemaname) = 0, 3 DESC, 1 LIMIT 1`)
	if err != nil || len(places) == 0 {
		return cmp.Or(err, p.kind.missing(p))
	}
	found := places[0]
	if !found.usable {
		return fmt.Errorf("%s has a %s in the schema %s, which the role %s may not use; run GRANT USAGE ON SCHEMA %[3]s TO %[4]s, and put the schema in search_path",
			p, p.kind.name, found.schema, found.role)
	}
	return missingError{fmt.Errorf("there is no %s on the search path of %s, but there is one in the schema %s; to use that, add search_path=%[3]s to the URL", p.kind.name, p, found.schema)}
}

// postgresFixes are the likely fixes, by the code of an error or by its class.
var postgresFixes = map[string]string{
	"28":    "check the user, the password and the database in the URL",
	"3D000": "check the user, the password and the database in the URL",
	"3F000": "create the schema that search_path names, and grant the role its use",
	"42501": "grant the role that right, or use another",
	"42704": "check the parameters of the URL",
	"22023": "check the parameters of the URL",
}

func (*postgres) advise(err error) error {
	if revoked, ok := errors.AsType[*libpq.RevocationError](err); ok {
		return revoked
	}
	// The driver lists every attempt to connect, with and without TLS. One is enough.
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		if fix := cmp.Or(postgresFixes[refusal.Code], postgresFixes[refusal.Code[:min(2, len(refusal.Code))]]); fix != "" {
			return fmt.Errorf("%s; %s", refusal.Message, fix)
		}
		return refusal
	}
	if _, ok := errors.AsType[*pgconn.ConnectError](err); !ok {
		return err
	}
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		err = failure
	}
	return fmt.Errorf("%w; check the URL, and that the server is running", err)
}
