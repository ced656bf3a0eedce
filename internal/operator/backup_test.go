package operator

import (
	"path/filepath"
	"reflect"
	"slices"

	"github.com/keyladder/keyladder/internal/operator/authority"
	"github.com/keyladder/keyladder/klad"
)

func (o *office) everyCard(h *Headend) []Card {
	cards := got(h.FindCards(o.Context(), CardQuery{})).Cards
	for i := range cards {
		cards[i].onSale = nil
	}
	return cards
}

func (o *office) backUp() (path string, cards []Card) {
	o.want(Added, Edit{Action: Subscribe, Chip: o.chips[0], Package: "news"})
	o.want(Added, Edit{Action: Subscribe, Chip: o.chips[1], Package: "news", Term: Term{o.in(5), o.in(9)}})
	o.want(Added, Edit{Action: Subscribe, Chip: o.chips[2], Package: "sport"})
	o.want(Changed, Edit{Action: Suspend, Chip: o.chips[2]})
	o.want(Changed, Edit{Action: Refer, Chip: o.chips[3], Customer: "C-3"})
	path = filepath.Join(o.TempDir(), "backup")
	o.ok(o.Backup(o.Context(), path))
	return path, o.everyCard(o.Headend)
}

func (o *office) restore(path, location string) Restored {
	return got(Restore(o.Context(), path, location, RestoreOptions{Options: o.options, Progress: o.Progress}))
}

func testRestoreAnew(o *office) {
	path, before := o.backUp()
	location := o.place(o.T)
	o.options.KeyFile = o.KeyFile()
	o.restore(path, location)
	h := got(Open(o.Context(), location, o.options))
	defer h.Close()
	if after := o.everyCard(h); !reflect.DeepEqual(after, before) {
		o.Errorf("%+v has become %+v", before, after)
	}
	got(h.VerifyLog(o.Context(), got(o.VerifyLog(o.Context(), "")).Hash))
	got(h.Issue(o.Context(), []klad.ChipID{o.spare}))
	// The two share a key file, as in a trial of the backup, and the original must go on.
	o.want(Removed, Edit{Action: Unsubscribe, Chip: o.chips[0], Package: "news"})
}

// A bundle from a new authority key drops all chips but one, and revokes another.
func testRestoreAfterBadImport(o *office) {
	path, before := o.backUp()
	got(o.authority.Revoke(o.Context(), o.chips[:1]))
	o.importBundle()
	o.authority = got(authority.Init(o.Context(), o.TempDir(), nil))
	defer o.authority.Close()
	got(o.authority.Certify(o.Context(), authority.Keys(o.keys[:2])))
	got(o.authority.Revoke(o.Context(), o.chips[:1]))
	got(o.Trust(o.Context(), got(authority.ReadPublicKey(o.authority.PublicKeyFile())), true))
	got(o.ImportDropping(o.Context(), o.publish()))

	if r := o.restore(path, o.location); r.CardsBack != len(o.chips)-1 || r.CardsReissued != 0 {
		o.Errorf("got %+v", r)
	}
	for _, card := range o.everyCard(o.Headend) {
		was := before[slices.IndexFunc(before, func(c Card) bool { return c.Chip == card.Chip })]
		switch card.Chip {
		case o.chips[0].String():
			was = Card{Chip: card.Chip, Standing: "revoked", Packages: []string{}, Subscriptions: []Subscription{}}
		case o.spare.String():
		default:
			was.Standing = "unconfirmed"
		}
		if !reflect.DeepEqual(card, was) {
			o.Errorf("got %+v, want %+v", card, was)
		}
	}
}
