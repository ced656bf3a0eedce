package operator

import (
	"errors"
	"slices"

	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

func listFrom(edits ...Edit) *List {
	list := new(List)
	for i, e := range edits {
		list.Add(Item{Index: i, Edit: e})
	}
	return list
}

func (o *office) wantFaults(err error, want ...int) {
	o.Helper()
	var indexes []int
	if faults, ok := errors.AsType[*store.Faults](err); ok {
		for _, item := range faults.Items {
			indexes = append(indexes, item.Index)
		}
	}
	if !slices.Equal(indexes, want) {
		o.Errorf("got faults %v (%v), want %v", indexes, err, want)
	}
}

func testLists(o *office) {
	sale := func(chip klad.ChipID, from, until int) Edit {
		return Edit{Action: Subscribe, Chip: chip, Package: "news", Term: Term{o.in(from), o.in(until)}}
	}
	a, b, stranger := o.chips[0], o.chips[1], klad.ChipID{0xff}
	sound := []Edit{sale(a, 20, 30), sale(a, -90, -80), sale(a, -10, 10), sale(a, 10, 19)}
	_, err := o.ApplyList(o.Context(), listFrom(append(sound, sale(stranger, 0, 1), sale(b, 0, 1), sale(b, 5, 6), sale(o.spare, 0, 1))...), ListOptions{Action: Subscribe})
	o.wantFaults(err, 4, 6, 7)
	o.wantHistory(a)

	skipping := ListOptions{Action: Subscribe, SkipUnknown: true}
	_, err = o.ApplyList(o.Context(), listFrom(sale(stranger, 0, 1)), skipping)
	o.wantError(err, ErrUnknownChip)
	tally := got(o.ApplyList(o.Context(), listFrom(append(sound, sale(stranger, 0, 1))...), skipping))
	if term := o.card(a).Subscriptions[0].Term; term != (Term{o.in(-10), o.in(30)}) || tally.Added != 1 || tally.Skipped.Count != 1 {
		o.Errorf("got %v and %+v", term, tally)
	}
}

func testSync(o *office) {
	var export []Edit
	for _, chip := range o.chips {
		export = append(export, Edit{Action: Subscribe, Chip: chip, Package: "news"})
	}
	o.want(Added, Edit{Action: Subscribe, Chip: o.chips[0], Package: "sport"})
	sync := func(options SyncOptions, want Counts, edits ...Edit) {
		o.Helper()
		if synced := got(o.Sync(o.Context(), listFrom(edits...), options)); synced.Counts != want || synced.Edits[Removed].Len() != want.Removed {
			o.Errorf("got %+v, want %+v", synced.Counts, want)
		}
	}
	sync(SyncOptions{Package: "News"}, Counts{Added: 24}, export...)
	sync(SyncOptions{}, Counts{Removed: 1, Unchanged: 24}, export...)
	o.wantHistory(o.chips[0], "entitle sport added", "entitle news added", "unentitle sport removed")

	_, err := o.Sync(o.Context(), listFrom(export[6:]...), SyncOptions{})
	o.wantError(err, ErrLargeShare)
	_, err = o.Sync(o.Context(), listFrom(append([]Edit{{Action: Subscribe}, {Action: Subscribe, Chip: o.spare, Package: "news"}}, export...)...), SyncOptions{})
	o.wantFaults(err, 0, 1)
	export[23].Term.Until = o.in(-1)
	sync(SyncOptions{}, Counts{Removed: 5, Unchanged: 19}, export[4:]...)
	sync(SyncOptions{Force: true}, Counts{Removed: 19})
}
