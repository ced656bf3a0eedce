package store

import (
	"errors"
	"fmt"
	"slices"
	"testing"
)

func testAlteredLog(p place) {
	db := p.create()
	for i := range 3 {
		p.must(db.Update(p.Context(), func(tx *Tx) error {
			tx.Actor = "clerk"
			return tx.Log(Entry{Action: "sale", Chip: "0123456789abcdef", Detail: fmt.Sprint("number ", i)})
		}))
	}
	rechain := func(tx *Tx) error {
		var head Hash
		return tx.eachBlock(LogFilter{}, func(b block) error {
			head = b.digest(head)
			return tx.exec(`UPDATE log SET hash = ? WHERE first_entry = ?`, head[:], b.first)
		})
	}
	logOn := func(tx *Tx) error { return errors.Join(tx.Log(Entry{Action: "sale"}), tx.closeLog()) }
	nothing := func(*Tx) error { return nil }
	for _, c := range []struct {
		statement string
		then      func(*Tx) error
		want      string
	}{
		{`UPDATE log SET actor = 'boss' WHERE first_entry = 2`, nothing, "breaks at entry 2"},
		{`UPDATE log SET at = at + 1 WHERE first_entry = 1`, nothing, "breaks at entry 1"},
		{`UPDATE log SET shelf = 'fff' WHERE first_entry = 3`, nothing, "breaks at entry 3"},
		{`UPDATE log SET entries = replace(entries, 'number 1', 'number 7')`, nothing, "breaks at entry 2"},
		{`UPDATE log SET actor = 'boss'`, rechain, "written anew"},
		{`DELETE FROM log WHERE first_entry = 2`, nothing, "entry 1 is followed by entry 3"},
		{`DELETE FROM log WHERE first_entry = 3`, nothing, "cut off after entry 2"},
		{`DELETE FROM log WHERE first_entry = 3`, logOn, "breaks at entry 3"},
		{`DELETE FROM log`, nothing, "cut off after entry 0"},
	} {
		p.refused(db.Update(p.Context(), func(tx *Tx) error {
			p.must(errors.Join(tx.exec(c.statement), c.then(tx)))
			_, _, err := tx.VerifyLog(func(Hash) {})
			return errors.Join(err, errAbandon)
		}), c.want)
	}
	p.must(db.Update(p.Context(), (*Tx).ReplaceKey))
	p.must(db.View(p.Context(), func(tx *Tx) error {
		entries, _, err := tx.VerifyLog(func(Hash) {})
		if entries != 3 {
			p.Errorf("%d entries", entries)
		}
		return err
	}))
}

func TestLogFilterFindsAnActorByName(t *testing.T) {
	for name, want := range map[string][]string{
		"Shop":      {"api:shop", "console:shop"},
		"api:shop":  {"api:shop"},
		"ann":       {"ann", "ann as keyladder"},
		"keyladder": {"ann as keyladder"},
		"an":        nil,
	} {
		actors := []string{"api:shop", "console:shop", "ann", "ann as keyladder"}
		got := slices.DeleteFunc(actors, func(actor string) bool { return !LogFilter{Actor: name}.takes(Entry{Number: 1, Actor: actor}) })
		if !slices.Equal(got, want) {
			t.Errorf("%s finds %q", name, got)
		}
	}
}
