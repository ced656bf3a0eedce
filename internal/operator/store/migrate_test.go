package store

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/pgtest"
)

// later is a release after this one, which counts how often it fills its table.
func later(fills *atomic.Int64) *Kind {
	next := *Headend
	next.versions = append(slices.Clone(next.versions), nil)
	return next.extend(addition{schema: `CREATE TABLE later (n ROWKEY)`, fill: func(tx *Tx) error {
		return tx.exec(`INSERT INTO later VALUES (?)`, fills.Add(1))
	}})
}

func testSeveralUpgradeAtOnce(p place) {
	p.create()
	var fills atomic.Int64
	var programs sync.WaitGroup
	for range 4 {
		programs.Go(func() {
			db, err := Open(p.Context(), later(&fills), p.location, p.options)
			if err == nil {
				err = errors.Join(db.Update(p.Context(), increment), db.Close())
			}
			if err != nil {
				p.Error(err)
			}
		})
	}
	programs.Wait()
	p.wantCount(p.keep(Open(p.Context(), later(&fills), p.location, p.options)), 4)
	if fills.Load() != 1 {
		p.Errorf("upgraded %d times", fills.Load())
	}
}

func testSharedByGoroutines(p place) {
	db := p.create()
	var users sync.WaitGroup
	for range 2 * maxConnections {
		users.Go(func() {
			if err := db.Update(p.Context(), increment); err != nil {
				p.Error(err)
			}
			p.wantSecret(db)
		})
	}
	users.Wait()
	p.wantCount(db, 2*maxConnections)
}

func TestRoleThatOnlyReadsOutlivesAnUpgrade(t *testing.T) {
	p := place{T: t, location: pgtest.New(t).URL(t), options: Options{KeyFile: filepath.Join(t.TempDir(), "key")}}
	p.must(p.create().Update(p.Context(), func(tx *Tx) error {
		return tx.define(`CREATE ROLE "a reader" LOGIN; GRANT USAGE ON SCHEMA test1 TO "a reader"; GRANT SELECT ON ALL TABLES IN SCHEMA test1 TO "a reader"`)
	}))
	next := later(new(atomic.Int64))
	reader := p.keep(Open(p.Context(), next, strings.Replace(p.location, "test@", "a%20reader@", 1), p.options))
	p.wantSecret(reader)
	if err := reader.Update(p.Context(), increment); !errors.Is(err, ErrReadOnly) {
		t.Errorf("a reader's change: %v", err)
	}
	p.keep(Open(p.Context(), next, p.location, p.options))
	p.must(reader.View(p.Context(), func(tx *Tx) error {
		n, err := tx.count(`SELECT count(*) FROM later`)
		if !tx.Upgraded() || n != 1 {
			t.Errorf("upgraded: %v, with %d rows", tx.Upgraded(), n)
		}
		return err
	}))
}

func TestRolesAreToldWhereTheHeadendIs(t *testing.T) {
	p := place{T: t, location: pgtest.New(t).URL(t), options: Options{KeyFile: filepath.Join(t.TempDir(), "key")}}
	owner := p.create()
	grant := func(statements string) {
		p.must(owner.Update(p.Context(), func(tx *Tx) error { return tx.define(statements) }))
	}
	grant(`CREATE ROLE guest LOGIN; CREATE SCHEMA AUTHORIZATION guest`)
	guest := strings.Replace(strings.TrimSuffix(p.location, "&search_path=test1"), "test@", "guest@", 1)

	p.location = guest + "&keepalives=1&gssencmode=prefer&search_path=guest,test1"
	p.refused(p.tryOpen(), "run GRANT USAGE ON SCHEMA test1 TO guest")
	grant(`GRANT USAGE ON SCHEMA test1 TO guest`)
	p.refused(p.tryOpen(), "permission denied for table keyladder; grant the role")
	grant(`GRANT SELECT ON ALL TABLES IN SCHEMA test1 TO guest`)
	p.wantSecret(p.open())

	p.location = guest
	p.refused(p.tryOpen(), "add search_path=test1")
	p.location = guest + "&nonsense=1"
	p.refused(p.tryOpen(), `"nonsense"; check the parameters`)
}
