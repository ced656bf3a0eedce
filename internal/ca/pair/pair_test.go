package pair

import (
	"bytes"
	"encoding/hex"
	"errors"
	"log/slog"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/klad"
)

var (
	noon  = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	usual = Terms{Name: "mux 1", Algorithm: klad.CSA, CryptoPeriod: 10 * time.Second}
	first = ca.Era{Since: noon.AddDate(-1, 0, 0), Senders: []klad.SenderKey{{1}}, Secret: klad.Secret{1}}
)

// A machine is a member, with its clocks and what it has read of the head-end.
type machine struct {
	*Member
	wall   time.Time
	uptime time.Duration
	listed []ca.Era
	logged bytes.Buffer
}

func start(t *testing.T, terms Terms, wall time.Time, eras ...ca.Era) *machine {
	t.Helper()
	m := &machine{wall: wall, listed: eras}
	var err error
	m.Member, err = join(terms, func() []ca.Era { return m.listed }, slog.New(slog.NewTextHandler(&m.logged, nil)),
		clock{read: func() (time.Time, time.Duration) { return m.wall, m.uptime }})
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// run lets d pass, and returns the period then.
func (m *machine) run(d time.Duration) uint32 {
	m.wall, m.uptime = m.wall.Add(d), m.uptime+d
	number, _ := m.At(m.uptime, 0)
	return number
}

func (m *machine) seed() klad.Seed { return m.Period(1, m.run(0)).Seed }

func TestTheSeedIsAsDocumented(t *testing.T) {
	// From Python's hmac, over the bytes that docs/redundancy.md gives.
	if seed := start(t, usual, noon, first).seed(); hex.EncodeToString(seed[:]) != "28a1ec7663a8453d242d09a84c297f68" {
		t.Errorf("the seed is %x", seed[:])
	}
}

func TestNoSeedRecurs(t *testing.T) {
	seen := map[klad.Seed]string{}
	note := func(what string, seed klad.Seed) {
		if other, ok := seen[seed]; ok {
			t.Errorf("%s has the seed of %s", what, other)
		}
		seen[seed] = what
	}
	m := start(t, usual, noon, first)
	note("the first period", m.seed())
	note("the next", m.Period(1, m.run(0)+1).Seed)
	note("another service", m.Period(2, m.run(0)).Seed)
	note("another name", start(t, Terms{"mux 2", klad.CSA, usual.CryptoPeriod}, noon, first).seed())
	note("another algorithm", start(t, Terms{usual.Name, klad.CISSA, usual.CryptoPeriod}, noon, first).seed())
	note("a restored backup, an hour on", start(t, usual, noon.Add(time.Hour), first).seed())
	note("another secret", start(t, usual, noon, ca.Era{Secret: klad.Secret{2}}).seed())
	note("the same number at another length", start(t, Terms{usual.Name, klad.CSA, 20 * time.Second}, time.Unix(2*noon.Unix(), 0), first).seed())

	brief := start(t, Terms{usual.Name, klad.CSA, 400 * time.Millisecond}, noon, first)
	note("a brief period", brief.seed())
	if before := brief.run(0); brief.run(400*time.Millisecond<<32) != before {
		t.Fatal("the number has not come round")
	}
	note("the same number once round", brief.seed())
}

func TestBothChangeErasInTheSamePeriod(t *testing.T) {
	for offset := time.Duration(0); offset < usual.CryptoPeriod; offset += 700 * time.Millisecond {
		second := ca.Era{Since: noon.Add(time.Minute + offset), Senders: []klad.SenderKey{{2}}, Secret: klad.Secret{2}}
		quick, slow := start(t, usual, noon, first), start(t, usual, noon.Add(usual.Tolerance()), first)
		drawn := map[uint32]ca.Period{}
		var number uint32
		for range 1200 {
			// The first era is struck from the head-end, as after a breach.
			if quick.wall.After(second.Since) {
				quick.listed = []ca.Era{second}
			}
			if slow.wall.After(second.Since.Add(notice - 200*time.Millisecond)) {
				slow.listed = []ca.Era{second}
			}
			for _, m := range []*machine{quick, slow} {
				number = m.run(100*time.Millisecond) + 1
				period := m.Period(1, number)
				if before, ok := drawn[number]; ok && !reflect.DeepEqual(period, before) {
					t.Fatalf("with a re-key %v into a period, period %d is drawn in two ways", offset, number)
				}
				drawn[number] = period
			}
		}
		restarted := start(t, usual, slow.wall, second)
		if last := restarted.Period(1, number); !reflect.DeepEqual(last, drawn[number]) || last.Senders[0] != second.Senders[0] {
			t.Fatalf("a restarted member has %v, and the others %v", last, drawn[number])
		}
	}
}

func TestPeriodsDoNotGoBackWithTheClock(t *testing.T) {
	m, partner := start(t, usual, noon, first), start(t, usual, noon.Add(-time.Minute), first)
	began := m.run(0)
	m.wall = m.wall.Add(-time.Minute)
	if status := m.Status(); status.ClockError < time.Minute || len(status.Faults) == 0 {
		t.Errorf("the status is %+v", status)
	}
	last := began
	for range 120 {
		number := m.run(time.Second)
		if partner.run(time.Second); number-last > 1 {
			t.Fatalf("period %d follows %d", number, last)
		}
		last = number
	}
	if last != began+6 || m.seed() != partner.seed() || m.clock.ahead != 0 {
		t.Errorf("after two minutes it is %d periods on, and %v ahead", last-began, m.clock.ahead)
	}
	if strings.Count(m.logged.String(), "gone back by") != 1 {
		t.Error(&m.logged)
	}
}

func TestAHeldPacketKeepsThePeriodOfItsArrival(t *testing.T) {
	m := start(t, usual, noon.Add(time.Second), first)
	if number, elapsed := m.At(0, 3*time.Second); number != m.run(0)-1 || elapsed != 8*time.Second {
		t.Errorf("it is %v into period %d", elapsed, number)
	}
}

func TestAnInputThatIsNotLiveIsAFault(t *testing.T) {
	m := start(t, usual, noon, first)
	racing := func() bool { return errors.Is(errors.Join(m.Status().Faults...), errNotLive) }
	m.run(0)
	if m.run(time.Minute); racing() {
		t.Error("a live input is taken for a file")
	}
	if m.At(2*time.Minute, 0); !racing() || !strings.Contains(m.logged.String(), "faster than real time") {
		t.Error("a minute of input in no time passes as live")
	}
}

func TestWhatCannotWorkIsRefused(t *testing.T) {
	for terms, want := range map[Terms]string{
		{"", klad.CSA, time.Second}:                      "1 to 64 characters",
		{strings.Repeat("n", 65), klad.CSA, time.Second}: "1 to 64 characters",
		{"mux\r", klad.CSA, time.Second}:                 `"mux\r"`,
		{"mux\u00a01", klad.CSA, time.Second}:            `"mux\u00a01"`,
		{"mux", klad.CSA, 399 * time.Millisecond}:        "400ms or longer",
	} {
		if err := terms.Check(100 * time.Millisecond); !errors.Is(err, fault.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", terms, err, want)
		}
	}
	if err := (Terms{"Köln 1", klad.CSA, 400 * time.Millisecond}).Check(100 * time.Millisecond); err != nil {
		t.Error(err)
	}
	future := func() []ca.Era { return []ca.Era{{Since: time.Now().Add(time.Hour)}} }
	if _, err := Join(usual, future, nil); err == nil || !strings.Contains(err.Error(), "this machine's clock") {
		t.Error("with a clock before the head-end's keys:", err)
	}
}

func TestTheFingerprintTellsMembersThatDisagree(t *testing.T) {
	of := func(terms Terms, era ca.Era) uint32 { return start(t, terms, noon, era).Status().Fingerprint }
	want := start(t, usual, noon.Add(time.Hour), first).Status().Fingerprint
	if of(usual, first) != want || of(Terms{"mux 2", klad.CSA, usual.CryptoPeriod}, first) == want ||
		of(usual, ca.Era{Senders: []klad.SenderKey{{2}}}) == want {
		t.Error("it does not follow the terms and the senders alone")
	}
}
