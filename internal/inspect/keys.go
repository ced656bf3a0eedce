package inspect

import (
	"slices"
	"time"

	"github.com/keyladder/keyladder/ts"
)

const (
	// shortestScrambled is CSA's block. Some scramblers leave shorter payloads unmarked.
	shortestScrambled = 8
	// shortestLead is about what a receiver needs to turn an ECM into a key.
	shortestLead = 100 * time.Millisecond

	// The lists of periods and of ECMs keep the latest entries, fewer if there are very many PIDs.
	maxHistory    = 1000
	historyBudget = 100_000
)

// keyState follows the scrambling of one PID.
type keyState struct {
	parity    ts.Scrambling
	changes   uint64
	starts    [2]time.Duration // of the present period and of the one before
	periods   []Period
	lengths   *Spread // of the periods seen whole
	leads     *Spread
	clear     occurrences
	unguarded occurrences // key changes with no ECM PID in the PMT
	guarded   map[*ecmStream]*guardState
}

// guardState is how well one ECM stream has served one PID.
type guardState struct {
	used                  uint64 // the last of Keyladder's keys to come into use
	missing, late, silent occurrences
	pause                 time.Duration // the last ECM before the pause that silent counted last
}

func (in *inspector) historyLimit() int { return min(maxHistory, historyBudget/len(in.pids)) }

func appendRecent[T any](list []T, entry T, limit int) []T {
	return append(list[max(0, len(list)-limit+1):], entry)
}

func (in *inspector) followScrambling(s *pidState, p ts.Packet) {
	parity := p.Scrambling()
	switch {
	case parity == ts.Clear:
		if len(p.Payload()) >= shortestScrambled {
			s.Clear++
			s.keys.clear.add(in.now)
			if s.ecm == nil && s.emm == nil && s.tracing == nil {
				in.timeline.mark(s.lane, markClear)
			}
		}
	case s.id == ts.PATPID:
		in.raise(patError, onPID(s.id), "the PAT's packets are scrambled")
	case s.id == ts.CATPID:
		in.raise(catError, onPID(s.id), "the CAT's packets are scrambled")
	case s.pmts > 0:
		in.raise(pmtError, onPID(s.id), "a PMT's packets are scrambled")
	case parity == ts.EvenKey:
		s.Even++
		in.timeline.mark(s.lane, markEven)
		in.followKey(s, parity, "even")
	case parity == ts.OddKey:
		s.Odd++
		in.timeline.mark(s.lane, markOdd)
		in.followKey(s, parity, "odd")
	default:
		in.raise(reservedScrambling, onPID(s.id), "transport_scrambling_control is 01, which is reserved")
	}
}

func (in *inspector) followKey(s *pidState, parity ts.Scrambling, name string) {
	k := &s.keys
	if k.parity != ts.Clear {
		k.periods[len(k.periods)-1].End = Seconds(in.now)
	}
	if parity != k.parity {
		period := Period{Start: Seconds(in.now), End: Seconds(in.now), Parity: name}
		if k.parity != ts.Clear {
			period.Leads = in.changeKey(s, parity)
		}
		k.parity, k.starts = parity, [2]time.Duration{in.now, k.starts[0]}
		k.periods = appendRecent(k.periods, period, in.historyLimit())
	}
	for _, e := range s.guards {
		last := max(e.seen, e.announced)
		if _, late := in.overdue(max(last, k.periods[0].Start.duration()), ecmSilence); late {
			if g := k.guard(e); g.silent.count == 0 || g.pause != last {
				g.pause = last
				g.silent.add(in.now)
			}
		}
	}
}

func (k *keyState) guard(e *ecmStream) *guardState {
	if k.guarded == nil {
		k.guarded = map[*ecmStream]*guardState{}
	}
	if k.guarded[e] == nil {
		k.guarded[e] = &guardState{}
	}
	return k.guarded[e]
}

// changeKey judges a change to parity, and returns the lead of each ECM stream.
func (in *inspector) changeKey(s *pidState, parity ts.Scrambling) []Lead {
	k := &s.keys
	if k.changes++; k.changes > 1 {
		k.lengths = k.lengths.with(in.now - k.starts[0])
	}
	if len(s.guards) == 0 && s.references > 0 {
		k.unguarded.add(in.now)
	}
	var leads []Lead
	for _, e := range s.guards {
		if slices.ContainsFunc(leads, func(l Lead) bool { return l.PID == e.PID }) {
			continue
		}
		if _, watched := in.overdue(e.announced, tableInterval); e.Sections == 0 && !watched {
			continue // its ECM may have passed just before the inspection began
		}
		g := k.guard(e)
		lead := e.lead(k, g, parity, in.now)
		switch {
		case lead.Missing:
			g.missing.add(in.now)
			in.timeline.mark(s.lane, markFault)
		case !lead.AtLeast:
			k.leads = k.leads.with(lead.Lead.duration())
			if e.ours && lead.Lead.duration()+in.tick < shortestLead {
				g.late.add(in.now)
			}
		}
		leads = append(leads, lead)
	}
	return leads
}

// lead finds the ECM for the key that now comes into use.
func (e *ecmStream) lead(k *keyState, g *guardState, parity ts.Scrambling, now time.Duration) Lead {
	if e.ours {
		key := e.current + (e.current^uint64(parity))&1
		if key <= g.used {
			return Lead{PID: e.PID, Missing: true}
		}
		g.used = key
		return Lead{PID: e.PID, Lead: Seconds(now - e.arrived[key&1]), AtLeast: key <= e.first && k.changes == 1}
	}
	// Another system's ECMs are opaque. One holds two keys at most, so they must
	// have changed within two periods, and been on air in the last.
	if e.Sections == 0 || e.seen < k.starts[0] && k.changes > 1 || e.changed < k.starts[1] && k.changes > 2 {
		return Lead{PID: e.PID, Missing: true}
	}
	return Lead{PID: e.PID, Lead: Seconds(now - e.changed), AtLeast: e.Distinct == 1}
}
