package store

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/testkit/pgtest"
	"github.com/keyladder/keyladder/klad"
)

// A place is an empty location in one of the two databases.
type place struct {
	*testing.T
	location string
	options  Options
	dump     func() []byte
}

func TestBothDatabases(t *testing.T) {
	suite := func(t *testing.T, newPlace func(*testing.T) place) {
		for name, test := range map[string]func(place){
			"created once": testCreatedOnce, "all or nothing": testAllOrNothing, "writers take turns": testWritersTakeTurns,
			"readers see one moment": testReadersSeeOneMoment, "schema versions": testSchemaVersions,
			"sealed secrets": testSealedSecrets, "key replacement": testKeyReplacement, "pages": testPages,
			"one store for many goroutines": testSharedByGoroutines, "several upgrade at once": testSeveralUpgradeAtOnce, "altered log": testAlteredLog, "bulk": testBulk,
			"backup of every table": func(p place) { testBackupOfEveryTable(p, newPlace(p.T).location) },
		} {
			t.Run(name, func(t *testing.T) {
				p := newPlace(t)
				p.T, p.options.KeyFile = t, filepath.Join(t.TempDir(), "key")
				test(p)
			})
		}
	}
	t.Run("SQLite", func(t *testing.T) {
		suite(t, func(t *testing.T) place {
			dir := filepath.Join(t.TempDir(), "odd #1 100% a&b")
			return place{location: dir, dump: func() []byte {
				db, _ := os.ReadFile(filepath.Join(dir, "headend.db"))
				log, _ := os.ReadFile(filepath.Join(dir, "headend.db-wal"))
				return append(db, log...)
			}}
		})
	})
	t.Run("PostgreSQL", func(t *testing.T) {
		server := pgtest.New(t)
		suite(t, func(t *testing.T) place {
			return place{location: server.URL(t), dump: func() []byte { return server.Dump(t) }}
		})
	})
}

func (p place) must(err error) {
	p.Helper()
	if err != nil {
		p.Fatal(err)
	}
}

func (p place) refused(err error, want string) {
	p.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		p.Errorf("got %v, want an error with %q", err, want)
	}
}

func (p place) keep(db *DB, err error) *DB {
	p.Helper()
	p.must(err)
	p.Cleanup(func() { db.Close() })
	return db
}

var secret = klad.NewSecret()

func (p place) tryCreate() (*DB, error) {
	return Create(p.Context(), Headend, p.location, p.options, func(tx *Tx) error {
		return errors.Join(tx.PutSettings(Settings{ListNumber: math.MaxUint64}), tx.PutSecret("s", secret))
	})
}

func (p place) tryOpen() error {
	db, err := Open(p.Context(), Headend, p.location, p.options)
	if err == nil {
		db.Close()
	}
	return err
}

func (p place) create() *DB { return p.keep(p.tryCreate()) }
func (p place) open() *DB   { return p.keep(Open(p.Context(), Headend, p.location, p.options)) }

func increment(tx *Tx) error {
	s, err := tx.Settings()
	s.Emergencies++
	return errors.Join(err, tx.PutSettings(s))
}

func (p place) wantCount(db *DB, want uint64) {
	p.Helper()
	p.must(db.View(p.Context(), func(tx *Tx) error {
		s, err := tx.Settings()
		if s.Emergencies != want || s.ListNumber != math.MaxUint64 {
			p.Errorf("got %+v, want a count of %d", s, want)
		}
		return err
	}))
}

func (p place) wantSecret(db *DB) {
	p.Helper()
	p.must(db.View(p.Context(), func(tx *Tx) error {
		secrets, err := tx.Secrets()
		if secrets["s"] != secret {
			p.Error("the secret has changed")
		}
		return err
	}))
}

var errAbandon = errors.New("abandoned")

func testCreatedOnce(p place) {
	p.refused(p.tryOpen(), "there is no head-end")
	_, err := Create(p.Context(), Headend, p.location, p.options, func(*Tx) error { return errAbandon })
	p.refused(err, "abandoned")
	p.refused(p.tryOpen(), "there is no head-end")
	p.create()
	_, err = p.tryCreate()
	p.refused(err, "already holds a head-end")
	p.wantSecret(p.open())
	_, err = Open(p.Context(), Authority, p.location, p.options)
	p.refused(err, "there is no authority")
}

func testAllOrNothing(p place) {
	db := p.create()
	p.refused(db.Update(p.Context(), func(tx *Tx) error { return errors.Join(increment(tx), errAbandon) }), "abandoned")
	p.wantCount(db, 0)
}

func testWritersTakeTurns(p place) {
	db := p.create()
	var writers sync.WaitGroup
	for range 4 {
		own := p.open()
		writers.Go(func() {
			for range 10 {
				if err := own.Update(p.Context(), increment); err != nil {
					p.Error(err)
				}
			}
		})
	}
	writers.Wait()
	p.wantCount(db, 40)
}

func testReadersSeeOneMoment(p place) {
	reader, writer := p.create(), p.open()
	p.must(reader.View(p.Context(), func(tx *Tx) error {
		p.must(writer.Update(p.Context(), increment))
		s, err := tx.Settings()
		if s.Emergencies != 0 {
			p.Error("a reader saw a later change")
		}
		return err
	}))
	p.must(writer.Update(p.Context(), func(tx *Tx) error {
		err := increment(tx)
		p.wantCount(reader, 1)
		return err
	}))
}

func testSchemaVersions(p place) {
	running := p.create()
	next := *Headend
	next.versions = append(slices.Clone(next.versions), version{{schema: `CREATE TABLE later (n ROWKEY)`}})
	upgraded := p.keep(Open(p.Context(), &next, p.location, p.options))
	p.must(upgraded.Update(p.Context(), func(tx *Tx) error { return tx.exec(`INSERT INTO later VALUES (1)`) }))
	p.wantSecret(upgraded)
	p.refused(p.tryOpen(), "schema version 3, and this program knows only up to 2")
	p.refused(running.Update(p.Context(), increment), "schema version 3")
}

func testSealedSecrets(p place) {
	db := p.create()
	p.wantSecret(db)
	holds := func(dump, value []byte) bool {
		return bytes.Contains(dump, value) || bytes.Contains(dump, []byte(hex.EncodeToString(value)))
	}
	if dump := p.dump(); !holds(dump, db.key.Load().check) || holds(dump, secret[:8]) {
		p.Error("a dump must show what is public, and no secret")
	}
	p.must(db.Update(p.Context(), func(tx *Tx) error { return tx.exec(`UPDATE secrets SET name = 'other' WHERE name = 's'`) }))
	p.refused(db.View(p.Context(), func(tx *Tx) error {
		_, err := tx.Secrets()
		return err
	}), `the secret "other" is damaged`)

	p.must(os.Remove(p.options.KeyFile))
	p.refused(p.tryOpen(), "is missing")
	_, err := drawKey(func(*storeKey) string { return p.options.KeyFile })
	p.must(err)
	p.refused(p.tryOpen(), "is not the key file")
}

func testKeyReplacement(p place) {
	db, running := p.create(), p.open()
	p.refused(db.Update(p.Context(), func(tx *Tx) error { return errors.Join(tx.ReplaceKey(), errAbandon) }), "abandoned")
	p.wantSecret(db)

	stolen, err := os.ReadFile(p.options.KeyFile)
	p.must(err)
	// Without Update's last step, as if killed just after the commit.
	p.must(db.transact(p.Context(), true, func(tx *Tx) error { return errors.Join(tx.readLabel(), tx.ReplaceKey()) }))
	p.wantSecret(p.open())
	p.must(p.open().Update(p.Context(), increment))
	p.wantSecret(running)
	p.wantSecret(p.open())

	kept, _ := filepath.Glob(p.options.KeyFile + ".old-*")
	if len(kept) != 1 {
		p.Fatalf("old key files: %v", kept)
	}
	if old, _ := os.ReadFile(kept[0]); !bytes.Equal(old, stolen) {
		p.Error("the old key, which backups need, is lost")
	}
	p.must(os.WriteFile(p.options.KeyFile, stolen, 0o600))
	p.refused(p.tryOpen(), "is not the key file")
}

func testPages(p place) {
	var chips []Chip
	var cards []Card
	for i := range uint64(PageSize + 1) {
		var id klad.ChipID
		binary.BigEndian.PutUint64(id[:], math.MaxUint64/PageSize*i+i/PageSize*(PageSize-1)) // from 00..00 to ff..ff
		chips = append(chips, Chip{ID: id, PublicKey: id[:], Card: emm.CardNumber(i + 1)})
		cards = append(cards, Card{Number: emm.CardNumber(i + 1), Chip: id, Pairing: id[:]})
	}
	p.must(p.create().Update(p.Context(), func(tx *Tx) error {
		p.must(errors.Join(tx.PutChips(chips), tx.PutCards(cards)))
		var listed []Chip
		p.must(tx.EachChip(func(page []Chip) error {
			listed = append(listed, page...)
			return nil
		}))
		if !slices.EqualFunc(listed, chips, func(a, b Chip) bool { return a.ID == b.ID && a.Card == b.Card && bytes.Equal(a.PublicKey, b.PublicKey) }) {
			p.Errorf("%d chips went in, and %d others came out", len(chips), len(listed))
		}
		newest, err := tx.NewestCards(1, emm.MaxCard)
		if len(newest) != PageSize || newest[0].Number != PageSize+1 || newest[PageSize-1].Number != 2 {
			p.Errorf("got %d cards, not the newest page", len(newest))
		}
		return err
	}))
}
