package operator

import (
	"context"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/operator/store"
)

const (
	// The estimates are for the default crypto-period: a card that is shut out holds the seeds of two.
	seedsGivenOut = 20 * time.Second
	// emmDelay is how long an EMM may take to leave a scrambler.
	emmDelay = 2 * time.Second
	// Announcements may put off the repeats of the other keys by about this share of a pass.
	repeatsSlack = 0.42
)

// An Outlook estimates when the changes so far will have taken effect, on scramblers that are running.
type Outlook struct {
	// EMMBitrate is what the estimates assume.
	EMMBitrate int `json:"emm_bitrate"`
	// Gather is the operator's interval for cancellations, or nil if that is automatic.
	Gather      *Seconds     `json:"gather"`
	WaitingKeys []WaitingKey `json:"waiting_keys"`
	// InEffect is the time until the last card that has been shut out goes dark.
	InEffect Seconds `json:"in_effect"`
	// EmergencyCost is the longest that paying viewers would be dark if the waiting keys were used at once.
	EmergencyCost Seconds `json:"emergency_cost"`
	// KeysPass and PairingsPass are how long it takes to send all package keys, or all pairings, and nothing else.
	KeysPass     Seconds `json:"keys_pass"`
	PairingsPass Seconds `json:"pairings_pass"`
	// Scramblers are the reports of those that may write to the head-end, the newest first.
	Scramblers []ScramblerReport `json:"scramblers"`
}

// Seconds is a duration that JSON shows in seconds.
type Seconds float64

// Duration returns s as one.
func (s Seconds) Duration() time.Duration { return time.Duration(float64(s) * float64(time.Second)) }

func inSeconds(d time.Duration) Seconds { return Seconds(d.Round(100 * time.Millisecond).Seconds()) }

// A WaitingKey is a package's newest key, while by the timetable an older one is still in use.
type WaitingKey struct {
	Package  string    `json:"package"`
	Epoch    uint32    `json:"epoch"`
	Since    time.Time `json:"since"`
	Due      time.Time `json:"due"`
	InEffect Seconds   `json:"in_effect"`
}

// A ScramblerReport is what a scrambler last said was on its multiplex.
type ScramblerReport struct {
	Name       string    `json:"name"`
	Reported   time.Time `json:"reported"`
	EMMBitrate int       `json:"emm_bitrate"`
	// OlderKeys names the packages that a key other than the newest still opens.
	OlderKeys   []string `json:"older_keys"`
	OlderSender bool     `json:"older_sender"`
}

// Outlook reads the timetable and the scramblers' reports.
func (h *Headend) Outlook(ctx context.Context) (outlook Outlook, err error) {
	err = h.view(ctx, func(tx *store.Tx, s *state) (err error) {
		outlook, err = s.outlook(tx)
		return err
	})
	return outlook, err
}

func (s *state) outlook(tx *store.Tx) (Outlook, error) {
	keys, err := s.keys(tx)
	if err != nil {
		return Outlook{}, err
	}
	pace, err := readPace(tx, s, tx.Now())
	if err != nil {
		return Outlook{}, err
	}
	o := Outlook{EMMBitrate: pace.slowest, WaitingKeys: []WaitingKey{}, Scramblers: []ScramblerReport{}}
	if pace.Gather != store.Automatic {
		o.Gather = new(inSeconds(pace.Gather))
	}
	if o.PairingsPass, err = s.pairingsPass(tx, pace); err != nil {
		return o, err
	}
	airings, err := ReadAirings(tx)
	if err != nil {
		return o, err
	}
	for _, a := range airings {
		o.Scramblers = append(o.Scramblers, keys.describe(a))
	}
	var planned []plannedKey
	var keysPass time.Duration
	for _, p := range keys.Packages {
		members, err := tx.Members(p.ID)
		if err != nil {
			return o, err
		}
		key := plannedKey{p.Newest(), p.Name, pace.timeToAnnounce(KeyBytes(members), pace.slowest)}
		planned, keysPass = append(planned, key), keysPass+key.pass
	}
	o.KeysPass = inSeconds(keysPass)
	o.foresee(planned, tx.Now())
	return o, nil
}

func (s *state) pairingsPass(tx *store.Tx, pace pace) (Seconds, error) {
	newest, err := tx.Pairings(s.NextCard - 1)
	bytes := float64(s.NextCard-s.firstValidCard()) * float64(max(len(newest.Newest), PairingBytes))
	return inSeconds(time.Duration(bytes / pace.spare(pace.slowest) * float64(time.Second))), err
}

type plannedKey struct {
	store.Rotation
	name string
	pass time.Duration
}

// foresee plays the timetable as a scrambler would: first passes in order, and second ones in
// the gaps. If those are many, the keys that have not changed go ahead of them.
func (o *Outlook) foresee(planned []plannedKey, now time.Time) {
	planned = slices.DeleteFunc(planned, func(key plannedKey) bool { return key.Due.IsZero() })
	slices.SortStableFunc(planned, func(a, b plannedKey) int { return a.Due.Compare(b.Due) })
	var busy []store.Rotation
	var free time.Time
	for _, key := range planned {
		first := store.Rotation{Due: later(free, key.Due), Slot: key.pass}
		busy, free = append(busy, first), first.End()
	}
	firsts := slices.Clone(busy)
	var cost, changing time.Duration
	pass := o.KeysPass.Duration()
	for _, first := range firsts {
		if first.End().Add(pass).After(now) {
			changing += first.Slot
		}
	}
	if 2*changing.Seconds() > repeatsSlack*pass.Seconds() {
		busy = append(busy, store.Rotation{Due: free, Slot: max(pass-changing, 0)})
	}
	for i, key := range planned {
		second := store.Rotation{Due: firstGap(busy, firsts[i].End(), key.pass), Slot: key.pass}
		busy = append(busy, second)
		slices.SortFunc(busy, func(a, b store.Rotation) int { return a.Due.Compare(b.Due) })
		retired := second.End().Add(emmDelay)
		if patienceEnd := key.Due.Add(Patience(key.Rotation)); retired.After(patienceEnd) {
			retired = later(patienceEnd, firsts[i].End().Add(emmDelay))
		}
		left := retired.Add(seedsGivenOut).Sub(now)
		if left <= 0 {
			continue
		}
		o.WaitingKeys = append(o.WaitingKeys, WaitingKey{key.name, key.Key.ID.Epoch, key.Since, key.Due, inSeconds(left)})
		o.InEffect = max(o.InEffect, inSeconds(left))
		if firsts[i].End().After(now) {
			cost += key.pass
		}
	}
	if cost > 0 {
		o.EmergencyCost = inSeconds(cost + emmDelay)
	}
}

func (k *Keys) describe(a Airing) ScramblerReport {
	report := ScramblerReport{a.Name, a.Reported.UTC().Truncate(time.Second), a.Bitrate, []string{}, a.OldestSender < k.Newest().Number}
	older := map[uint16]bool{}
	for _, key := range a.Keys {
		older[key.Package] = older[key.Package] || key.Epoch < k.Mark.Epochs[key.Package]
	}
	for _, p := range k.Packages {
		if older[p.ID] {
			report.OlderKeys = append(report.OlderKeys, p.Name)
		}
	}
	return report
}
