package feed_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/format/bundle"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/authority"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/internal/testkit/pgtest"
	"github.com/keyladder/keyladder/klad"
)

// A database can be taken away from under a running feed.
type database struct {
	location      func(*testing.T) string
	lose, restore func(*world)
}

func TestBothDatabases(t *testing.T) {
	suite := func(t *testing.T, db database) {
		for name, test := range map[string]func(*world){
			"packages open their services": testPackages, "all rows or none": testAllOrNone, "bundles": testBundles,
			"new authority key": testNewAuthorityKey, "rotation and re-key": testNobodyLoses, "emergency": testEmergency,
			"random history": testRandomHistory, "thief of the head-end": testThief,
			"lost database": func(w *world) { testLostDatabase(w, db) },
		} {
			t.Run(name, func(t *testing.T) { test(newWorld(t, db.location(t))) })
		}
	}
	t.Run("SQLite", func(t *testing.T) {
		t.Parallel()
		suite(t, database{
			location: (*testing.T).TempDir,
			lose:     func(w *world) { w.ok(os.Rename(w.Location, w.Location+".away")) },
			restore:  func(w *world) { w.ok(os.Rename(w.Location+".away", w.Location)) },
		})
	})
	t.Run("PostgreSQL", func(t *testing.T) {
		t.Parallel()
		server := pgtest.New(t)
		suite(t, database{
			location: func(t *testing.T) string { return server.URL(t) },
			lose:     func(*world) { server.Stop() },
			restore:  func(w *world) { server.Start(w.T) },
		})
	})
}

func testPackages(w *world) {
	w.ok(w.AddPackage(w.Context(), "Sport", []uint16{7, 2, 7}))
	w.refused(w.AddPackage(w.Context(), "sport", nil), `already a package "Sport"`)
	everything, fan, stranger := w.newViewer(klad.Hybrid, "all"), w.newViewer(klad.X25519, "SPORT"), w.newViewer(klad.X25519)
	for _, test := range []struct {
		services []uint16
		fan      error
	}{{[]uint16{2}, nil}, {[]uint16{1, 7}, nil}, {[]uint16{1}, emm.ErrNotEntitled}, {nil, emm.ErrNotEntitled}} {
		w.newStation(0, test.services, everything, fan, stranger)
		if everything.failure != nil || !errors.Is(fan.failure, test.fan) || !errors.Is(stranger.failure, emm.ErrNotEntitled) {
			w.Errorf("services %v, from the opening alone: %v, %v, %v", test.services, everything.failure, fan.failure, stranger.failure)
		}
	}
	s := w.newStation(0, []uint16{1}, everything, fan)
	revision := s.Feed.State().Revision
	w.ok(w.ChangePackage(w.Context(), "sport", []uint16{1}))
	must(w.RemovePackage(w.Context(), "all"))
	s.play(step, fan)
	if everything.failure == nil || s.Feed.State().Revision == revision {
		w.Error("a package that was removed still opens the service")
	}
	must(w.RemovePackage(w.Context(), "sport"))
	if s.play(step); !strings.Contains(s.messages.String(), "no package holds") {
		w.Error("no warning that nobody can watch")
	}
}

func testAllOrNone(w *world) {
	a, b := w.newViewer(klad.X25519, "all"), w.newViewer(klad.X25519)
	before := must(w.Status(w.Context()))
	_, grant := w.Entitle(w.Context(), []operator.Entitlement{{Chip: b.id(), Package: "all"}, {Chip: b.id(), Package: "nothing"}})
	_, end := w.Unentitle(w.Context(), []operator.Entitlement{{Chip: a.id(), Package: "all"}, {Chip: klad.ChipID{1}, Package: "all"}})
	_, issue := w.Issue(w.Context(), []klad.ChipID{a.id(), {1}})
	for _, err := range []error{grant, end, issue} {
		if item, ok := errors.AsType[*store.ItemError](err); !ok || item.Index != 1 {
			w.Errorf("got %v, want the fault of the second item", err)
		}
	}
	if after := must(w.Status(w.Context())); fmt.Sprint(after) != fmt.Sprint(before) {
		w.Errorf("%+v became %+v", before, after)
	}
}

// forge changes a bundle and mends its digest.
func forge(published io.Reader, change func(*bundle.Header, []bundle.Entry)) io.Reader {
	reader := must(bundle.NewReader(published))
	entries := make([]bundle.Entry, reader.Certificates)
	for i := range entries {
		entries[i] = must(reader.Next())
	}
	change(&reader.Header, entries)
	var forged bytes.Buffer
	writer := bundle.NewWriter(&forged, reader.Header)
	for _, entry := range entries {
		writer.Add(entry)
	}
	return must(&forged, writer.Finish())
}

func testBundles(w *world) {
	refuse := func(published io.Reader, want string) {
		w.Helper()
		_, err := w.Import(w.Context(), published)
		w.refused(err, want)
	}
	key := must(klad.NewChip(klad.X25519, klad.NewSecret())).Key()
	must(w.Authority.Certify(w.Context(), authority.Keys([]klad.ChipKey{key})))
	other := klad.NewAuthority(klad.NewSecret())
	refuse(forge(w.publish(), func(h *bundle.Header, _ []bundle.Entry) { h.Authority = other.Key() }), "this head-end trusts")
	refuse(forge(w.publish(), func(h *bundle.Header, _ []bundle.Entry) {
		h.Revocations = other.SignRevocations(klad.RevocationList{Serial: 9})
	}), "signature")
	refuse(forge(w.publish(), func(_ *bundle.Header, e []bundle.Entry) { e[0].Certificate = other.Certify(key) }), "is not valid")
	refuse(forge(w.publish(), func(_ *bundle.Header, e []bundle.Entry) { e[0].Chip[0]++ }), "is not valid")
	if status := must(w.Status(w.Context())); status.Certified != 0 || status.RevocationList != 0 {
		w.Errorf("a refused bundle left %+v", status)
	}

	w.ok(w.AddPackage(w.Context(), "second", nil))
	v, older := w.newViewer(klad.X25519, "all", "second"), w.publish()
	s := w.newStation(0, nil, v)
	must(w.Authority.Revoke(w.Context(), []klad.ChipID{v.id()}))
	if got, want := w.importBundle(), (operator.Imported{Revoked: 1, ShutOut: 1}); got != want {
		w.Errorf("got %+v, want %+v", got, want)
	}
	if s.play(time.Second); !errors.Is(v.failure, emm.ErrNotEntitled) {
		w.Errorf("a revoked chip: %v", v.failure)
	}
	refuse(older, "is older than")
	_, err := w.Issue(w.Context(), []klad.ChipID{v.id()})
	w.refused(err, "is revoked")
	_, err = w.Authority.Certify(w.Context(), authority.Keys([]klad.ChipKey{v.chip.Key()}))
	w.refused(err, "is revoked")
}

// The thief of the authority's folder has certified a chip of his own, and revoked an honest one.
func testNewAuthorityKey(w *world) {
	honest, wronged := w.newViewer(klad.X25519, "all"), w.newViewer(klad.X25519)
	genuine, stolen := w.Authority, w.TempDir()
	w.ok(os.CopyFS(stolen, os.DirFS(strings.TrimSuffix(genuine.PublicKeyFile(), "authority.pub"))))
	w.Authority = must(authority.Open(w.Context(), stolen, nil))
	defer w.Authority.Close()
	must(w.Authority.Revoke(w.Context(), []klad.ChipID{wronged.id()}))
	pirate, forged := w.newViewer(klad.X25519, "all"), w.publish()

	w.Authority = genuine
	w.ok(genuine.Rekey(w.Context()))
	must(w.Trust(w.Context(), w.authorityKey(), true))
	_, err := w.Issue(w.Context(), []klad.ChipID{pirate.id()})
	w.refused(err, "has not certified")
	_, err = w.Import(w.Context(), forged)
	w.refused(err, "this head-end trusts")
	testEmptiedBundles(w)
	s := w.newStation(0, nil, honest, pirate)
	if got, want := w.importBundle(), (operator.Imported{Certified: 2, Dropped: 1, ShutOut: 1}); got != want {
		w.Errorf("got %+v, want %+v", got, want)
	}
	if s.play(3*time.Second, honest); pirate.failure == nil {
		w.Error("the pirate still watches")
	}
	w.issue(wronged.chip)
}

// Each of these would drop a chip that the authority has certified.
func testEmptiedBundles(w *world) {
	before := must(w.Status(w.Context()))
	published := w.publish().Bytes()
	reader := must(bundle.NewReader(bytes.NewReader(published)))
	entries := []bundle.Entry{must(reader.Next()), must(reader.Next())}
	for kept := range entries {
		header := reader.Header
		header.Certificates = kept
		for _, start := range []func(io.Writer) *bundle.Writer{
			func(out io.Writer) *bundle.Writer { return bundle.NewWriter(out, header) },
			func(out io.Writer) *bundle.Writer { return bundle.NewSignedWriter(out, header, klad.NewSecret()) },
		} {
			var forged bytes.Buffer
			writer := start(&forged)
			for _, entry := range entries[:kept] {
				writer.Add(entry)
			}
			w.ok(writer.Finish())
			_, err := w.Import(w.Context(), &forged)
			w.refused(err, "the bundle ")
		}
	}
	_, err := w.Import(w.Context(), forge(bytes.NewReader(published), func(*bundle.Header, []bundle.Entry) {}))
	w.refused(err, "is not signed as a whole")
	if after := must(w.Status(w.Context())); fmt.Sprint(after) != fmt.Sprint(before) {
		w.Errorf("%+v became %+v", before, after)
	}
}

func testNobodyLoses(w *world) {
	a, b, leaver := w.newViewer(klad.X25519, "all"), w.newViewer(klad.Hybrid, "all"), w.newViewer(klad.X25519, "all")
	s := w.newStation(0, nil, a, b, leaver)
	must(w.Rotate(w.Context(), "all"))
	s.play(2500*time.Millisecond, a, b, leaver)
	s.wantOnAir(1, 2)

	old := s.Feed.State().Senders
	w.ok(w.Rekey(w.Context()))
	late := s.join(w.newViewer(klad.X25519, "all"))
	s.play(2*time.Second, a, b, leaver)
	w.ok(w.Rekey(w.Context()))
	w.ok(w.Rekey(w.Context()))
	s.play(3*time.Second, a, b, leaver)
	s.play(2*time.Second, a, b, leaver, late)
	if s.wantOnAir(1, 5); slices.Equal(s.Feed.State().Senders, old) {
		w.Error("the old sender is still in use")
	}

	// New keys come faster than they can be announced.
	must(w.Unentitle(w.Context(), []operator.Entitlement{{Chip: leaver.id(), Package: "all"}}))
	for range 10 {
		s.play(2*step, a, b, late)
		must(w.Rotate(w.Context(), "all"))
	}
	if !errors.Is(leaver.failure, emm.ErrNotEntitled) {
		w.Errorf("two seconds after it was shut out: %v", leaver.failure)
	}
}

func testEmergency(w *world) {
	stays, leaver := w.newViewer(klad.X25519, "all"), w.newViewer(klad.X25519, "all")
	s := w.newStation(0, nil, stays, leaver)
	before := s.Feed.State()
	must(w.Unentitle(w.Context(), []operator.Entitlement{{Chip: leaver.id(), Package: "all"}}))
	s.play(step, stays, leaver)
	w.Emergency = true
	w.ok(w.Rekey(w.Context()))
	s.play(step)
	after := s.Feed.State()
	if leaver.failure == nil || after.Emergencies == before.Emergencies || len(after.Senders) != 1 || after.Senders[0] == before.Senders[0] {
		w.Errorf("the switch was not at once: %v, %+v", leaver.failure, after)
	}
	s.play(emmDelay + step)
	s.play(2*time.Second, stays)
	s.wantOnAir(1, 3)
}

// Every card that was ever issued hears everything. At the end of each round just the entitled ones play.
func testRandomHistory(w *world) {
	random := rand.New(rand.NewPCG(4, 7))
	s := w.newStation(0, nil)
	var present []*viewer
	entitled := map[*klad.Chip]bool{}
	for round := range 10 {
		for range 5 {
			if len(present) < 4 {
				present = append(present, s.join(w.newViewer(klad.X25519)))
			}
			i := random.IntN(len(present))
			v := present[i]
			switch random.IntN(12) {
			case 0:
				must(w.Authority.Revoke(w.Context(), []klad.ChipID{v.id()}))
				w.importBundle()
				present = slices.Delete(present, i, i+1)
			case 1:
				w.ok(w.Rekey(w.Context()))
			case 2:
				w.ok(w.RekeyAfterBreach(w.Context()))
				must(w.IssueMissing(w.Context(), false))
				for i, v := range present {
					present[i] = s.join(w.handOver(v.chip))
				}
			case 3, 4:
				present[i] = s.join(w.issue(v.chip))
			case 5, 6:
				must(w.Unentitle(w.Context(), []operator.Entitlement{{Chip: v.id(), Package: "all"}}))
				entitled[v.chip] = false
			default:
				must(w.Entitle(w.Context(), []operator.Entitlement{{Chip: v.id(), Package: "all"}}))
				entitled[v.chip] = true
			}
			s.play(step)
		}
		s.play(4 * time.Second)
		for _, v := range s.viewers {
			if want := entitled[v.chip] && slices.Contains(present, v); (v.failure == nil) != want {
				w.Fatalf("round %d, card %d: %v, and its right to watch is %v", round, v.card.Info().Number, v.failure, want)
			}
		}
	}
}

// The thief has every secret in the database, so he can make any card, with any number.
func testThief(w *world) {
	honest := w.newViewer(klad.X25519, "all")
	s := w.newStation(0, nil, honest)
	stolen := w.readKeys()
	var forged []*viewer
	for number := range emm.CardNumber(4) {
		forged = append(forged, s.join(&viewer{chip: honest.chip, card: must(stolen.Newest().Issuer.Issue(number+1, honest.id()))}))
	}
	w.ok(w.Rekey(w.Context()))
	if s.play(4 * time.Second); forged[0].failure != nil {
		w.Fatal("the attack does not work even before the recovery:", forged[0].failure)
	}

	stolen = w.readKeys()
	w.ok(w.RekeyAfterBreach(w.Context()))
	s.play(step)
	// Without it in h, nothing that he signs makes a chip derive K.
	if state := s.Feed.State(); slices.Contains(state.Senders, stolen.Newest().Sender.Key()) || state.Emergencies == 0 {
		w.Error("the stolen sender key does not leave at once")
	}
	renewed := s.join(w.issue(honest.chip))
	s.play(3 * time.Second)
	s.play(step, renewed)
	for _, v := range append(forged, honest) {
		if !errors.Is(v.failure, emm.ErrNotPaired) {
			w.Errorf("card %d from the stolen secret: %v", v.card.Info().Number, v.failure)
		}
	}
	sealed := must(ecm.Parse(s.ECM))
	if _, err := sealed.Open(ecm.PackageKey{ID: sealed.Keys[0], Secret: stolen.Packages[0].Rotations[0].Key.Secret}); err == nil {
		w.Error("the stolen package key opens the ECM")
	}
}

func testLostDatabase(w *world, db database) {
	stays, leaver := w.newViewer(klad.X25519, "all"), w.newViewer(klad.X25519, "all")
	s := w.newStation(0, nil, stays)
	w.Headend.Close()
	db.lose(w)
	s.join(leaver) // it has heard nothing yet
	s.play(2*time.Second, stays)
	if leaver.failure != nil || strings.Count(s.messages.String(), "cannot be read") != 1 {
		w.Errorf("a newcomer: %v; the messages: %s", leaver.failure, &s.messages)
	}
	db.restore(w)
	w.Headend = must(operator.Open(w.Context(), w.Location, w.Options))
	must(w.Unentitle(w.Context(), []operator.Entitlement{{Chip: leaver.id(), Package: "all"}}))
	s.play(2*time.Second, stays)
	if leaver.failure == nil || !strings.Contains(s.messages.String(), "can be read again") {
		w.Errorf("the feed has not caught up: %s", &s.messages)
	}
}
