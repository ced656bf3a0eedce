package store

import (
	"database/sql"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/klad"
)

// Settings are the one row that describes a head-end.
type Settings struct {
	ID           ecm.HeadendID
	SystemID     uint16
	Authority    klad.AuthorityKey
	ListNumber   uint64 // of the newest revocation list imported from that authority
	NextCard     emm.CardNumber
	NextPackage  int
	OldestSender uint32 // senders of earlier generations must leave the air at once
	Emergencies  uint64 // counts the changes that could not wait for an announcement
	Suspect      uint32 // generations up to this one were in use when the authority was replaced
}

// Settings reads the head-end's row.
func (tx *Tx) Settings() (s Settings, err error) {
	var id, authority []byte
	var listNumber int64
	err = tx.row(`SELECT id, system_id, authority, list_number, next_card, next_package, oldest_sender, emergencies, suspect FROM headend`,
		&id, &s.SystemID, &authority, &listNumber, &s.NextCard, &s.NextPackage, &s.OldestSender, &s.Emergencies, &s.Suspect)
	s.ListNumber = uint64(listNumber)
	if err == nil && (copy(s.ID[:], id) != len(s.ID) || copy(s.Authority[:], authority) != len(s.Authority)) {
		err = tx.db.explain(errors.New("its settings are damaged; restore it from a backup"))
	}
	return s, err
}

// PutSettings writes the head-end's row.
func (tx *Tx) PutSettings(s Settings) error {
	if err := tx.exec(`DELETE FROM headend`); err != nil {
		return err
	}
	return tx.exec(`INSERT INTO headend VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)`, s.ID[:], int64(s.SystemID), s.Authority[:],
		int64(s.ListNumber), int64(s.NextCard), s.NextPackage, int64(s.OldestSender), int64(s.Emergencies), int64(s.Suspect))
}

// A Generation lasts from one re-key to the next.
type Generation struct {
	Number    uint32
	FirstCard emm.CardNumber
	Created   time.Time
}

// Generations returns the generations, oldest first.
func (tx *Tx) Generations() ([]Generation, error) {
	return collect(tx, func(rows *sql.Rows) (g Generation, err error) {
		var created int64
		err = rows.Scan(&g.Number, &g.FirstCard, &created)
		g.Created = time.Unix(created, 0).UTC()
		return g, err
	}, `SELECT number, first_card, created FROM generations ORDER BY number`)
}

// AddGeneration starts a generation.
func (tx *Tx) AddGeneration(g Generation) error {
	return tx.exec(`INSERT INTO generations VALUES (?, ?, ?)`, int64(g.Number), int64(g.FirstCard), g.Created.Unix())
}

// DeleteGeneration forgets a generation.
func (tx *Tx) DeleteGeneration(number uint32) error {
	return tx.exec(`DELETE FROM generations WHERE number = ?`, int64(number))
}

// A Package is a package without its members and its key.
type Package struct {
	ID       uint16
	Name     string
	Services []uint16 // none: every service
	Epoch    uint32
	Revision int64 // changes when the members do
}

// Packages returns the packages, oldest first.
func (tx *Tx) Packages() ([]Package, error) {
	return collect(tx, scanPackage, `SELECT id, name, services, epoch, revision FROM packages ORDER BY id`)
}

func scanPackage(rows *sql.Rows) (p Package, err error) {
	var services []byte
	err = rows.Scan(&p.ID, &p.Name, &services, &p.Epoch, &p.Revision)
	for pair := range slices.Chunk(services[:len(services)&^1], 2) {
		p.Services = append(p.Services, binary.BigEndian.Uint16(pair))
	}
	return p, err
}

// PutPackage adds or changes a package, and leaves its members as they are.
func (tx *Tx) PutPackage(p Package) error {
	services := []byte{}
	for _, service := range p.Services {
		services = binary.BigEndian.AppendUint16(services, service)
	}
	return tx.exec(`INSERT INTO packages VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET services = excluded.services, epoch = excluded.epoch`,
		int64(p.ID), p.Name, services, int64(p.Epoch), tx.revision, []byte{})
}

// DeletePackage removes a package with its members and its subscriptions.
func (tx *Tx) DeletePackage(id uint16) error {
	if err := tx.emptyPackage(id); err != nil {
		return err
	}
	if err := tx.noteDefinition(id, true); err != nil {
		return err
	}
	if err := tx.exec(`DELETE FROM subscriptions WHERE package = ?`, int64(id)); err != nil {
		return err
	}
	return tx.exec(`DELETE FROM packages WHERE id = ?`, int64(id))
}
