package store

import (
	"database/sql"
	"encoding/json"
	"errors"

	"github.com/keyladder/keyladder/internal/operator/variant"
	"github.com/keyladder/keyladder/klad"
)

// The table has one row, in JSON, while a service is traced.
var _ = Headend.extend(addition{name: "trace layout", schema: `
CREATE TABLE trace_layout (
	one    BIGINT PRIMARY KEY,
	layout TEXT NOT NULL
)`})

const traceSecret = "trace"

// TraceLayout returns the layout of the service that is being traced, or nil.
func (tx *Tx) TraceLayout() (*variant.Layout, error) {
	if !tx.Upgraded() {
		return nil, nil
	}
	layouts, err := collect(tx, func(rows *sql.Rows) (layout variant.Layout, err error) {
		var text []byte
		if err := rows.Scan(&text); err != nil {
			return layout, err
		}
		err = json.Unmarshal(text, &layout)
		return layout, err
	}, `SELECT layout FROM trace_layout`)
	if len(layouts) == 0 {
		return nil, err
	}
	secrets, err := tx.Secrets()
	if err != nil {
		return nil, err
	}
	secret, err := secrets.Get(traceSecret)
	layouts[0].Dealer = variant.NewDealer(secret)
	return &layouts[0], err
}

// BeginTraceLayouts draws the secret of a new trace.
func (tx *Tx) BeginTraceLayouts() error { return tx.PutSecret(traceSecret, klad.NewSecret()) }

// PutTraceLayout puts a layout on air.
func (tx *Tx) PutTraceLayout(layout variant.Layout) error {
	text, err := json.Marshal(layout)
	if err != nil {
		return err
	}
	return tx.exec(`INSERT INTO trace_layout VALUES (1, ?) ON CONFLICT (one) DO UPDATE SET layout = excluded.layout`, string(text))
}

// EndTraceLayouts takes the trace off the air, and forgets its secret.
func (tx *Tx) EndTraceLayouts() error {
	return errors.Join(tx.exec(`DELETE FROM trace_layout`), tx.DeleteSecret(traceSecret))
}
