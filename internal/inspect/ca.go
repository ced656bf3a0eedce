package inspect

import (
	"bytes"
	"slices"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca/bissca"
	"github.com/keyladder/keyladder/ts"
)

const (
	defaultSystemID = 0xFF00 // sections under it are expected to be Keyladder's
	// ecmSilence is how long an ECM PID may pause before receivers are slow to tune in.
	ecmSilence = 2 * time.Second
)

func isECM(tableID uint8) bool { return tableID&^1 == 0x80 }

type ecmStream struct {
	ECMStream
	last      []byte
	announced time.Duration
	seen      time.Duration
	changed   time.Duration

	// Keyladder's ECMs say which keys they hold. Those are numbered so that
	// the count goes on when a scrambler starts again from period 0.
	ours    bool
	period  uint32
	current uint64
	arrived [2]time.Duration // the first ECM with the even key, and with the odd key
	first   uint64           // the later key of the first ECM seen

	climb   climb
	verdict Ladder
}

func (c *Carriage) expectsKeyladder() bool { return c.Headend != "" || c.SystemID == defaultSystemID }

func (in *inspector) system(id uint16) *CASystem {
	if in.systems[id] == nil {
		in.systems[id] = &CASystem{ID: id, Name: systemName(id), ECMPIDs: []ts.PID{}, EMMPIDs: []ts.PID{}}
	}
	return in.systems[id]
}

func (in *inspector) announceECMs(ca ts.CA, service uint16) {
	s, system := in.refer(ca.PID, "ECM"), in.system(ca.SystemID)
	if ca.PID == ts.NullPID { // a fixed key, as in BISS
		return
	}
	if s.ecm == nil {
		s.ecm = &ecmStream{announced: in.now}
		s.ecm.PID, s.ecm.SystemID, s.ecm.ECMs = ca.PID, ca.SystemID, []ECM{}
	}
	s.ecm.Services = insertSorted(s.ecm.Services, service)
	system.ECMPIDs = insertSorted(system.ECMPIDs, ca.PID)
}

func (in *inspector) announceEMMs(ca ts.CA) {
	s, system := in.refer(ca.PID, "EMM"), in.system(ca.SystemID)
	if ca.PID == ts.NullPID {
		return
	}
	if s.emm == nil {
		s.emm = &EMMStream{Carriage: Carriage{PID: ca.PID, SystemID: ca.SystemID}}
	}
	system.EMMPIDs = insertSorted(system.EMMPIDs, ca.PID)
}

func insertSorted[T ~uint16](set []T, member T) []T {
	at, found := slices.BinarySearch(set, member)
	if found {
		return set
	}
	return slices.Insert(set, at, member)
}

func (in *inspector) readECM(s *pidState, section ts.Section) {
	e := s.ecm
	in.timeline.mark(s.lane, markECM0<<(section.TableID()&1))
	if e.Sections++; e.Sections > 1 {
		e.Interval = e.Interval.with(in.now - e.seen)
	}
	e.seen = in.now
	fresh := !bytes.Equal(section, e.last)
	in.prober.readECM(&e.climb, section, fresh, in.now)
	if !fresh {
		return
	}

	entry := ECM{Time: Seconds(in.now), TableID: section.TableID(), Size: len(section)}
	if e.SystemID == bissca.SystemID {
		entry.BISSCA = in.readBISSCAECM(s, section)
	} else if parsed, err := ecm.Parse(section); err == nil {
		// A new run of the scrambler cannot know the table_id of the last.
		if e.ours && parsed.Period == e.period+1 && section.TableID() == e.last[0] {
			in.raise(ecmNotToggled, onPID(s.id), "the ECM changed but its table_id did not, so receivers may skip it")
		}
		in.judgeECM(s, parsed, len(section))
		e.noteKeys(parsed.Period, in.now)
		e.Headend, entry.ECMHeader = parsed.Headend.String(), headerOf(parsed)
		in.system(e.SystemID).Name = keyladder
	} else if e.expectsKeyladder() {
		in.raise(malformedECM, onPID(s.id), "not a Keyladder ECM: %v", err)
	}
	e.Distinct++
	e.last, e.changed = append(e.last[:0], section...), in.now
	e.ECMs = appendRecent(e.ECMs, entry, in.historyLimit())
}

// noteKeys records that the keys of a period and of the next are on air.
func (e *ecmStream) noteKeys(period uint32, now time.Duration) {
	// Period numbers that pass through an ECMG wrap at 16 bits.
	switch step := uint16(period - e.period); {
	case !e.ours || step > 1:
		e.current = e.current&^1 + 4 + uint64(period&1)
		e.arrived = [2]time.Duration{now, now}
	case step == 1:
		e.arrived[e.current&1] = now
		e.current++
	}
	if !e.ours {
		e.first = e.current + 1
	}
	e.ours, e.period = true, period
}

func headerOf(e *ecm.ECM) *ECMHeader {
	h := &ECMHeader{
		Period: e.Period, Algorithm: e.Algorithm.String(), Keys: []PackageKey{}, Signatures: e.Signatures(),
		SenderSets: [2]string{e.SenderSets[0].String(), e.SenderSets[1].String()},
	}
	for _, key := range e.Keys {
		h.Keys = append(h.Keys, PackageKey(key))
	}
	return h
}

func (in *inspector) readEMM(s *pidState, section ts.Section) {
	m := s.emm
	m.Sections++
	in.timeline.mark(s.lane, markEMM)
	in.prober.readEMM(section)
	if m.SystemID == bissca.SystemID {
		in.readBISSCAEMM(s, section)
		return
	}
	parsed, err := emm.Parse(section)
	if err != nil {
		if m.expectsKeyladder() {
			in.raise(malformedEMM, onPID(s.id), "not a Keyladder EMM: %v", err)
		}
		return
	}
	if m.Headend == "" {
		m.Headend = parsed.Headend.String()
		in.system(m.SystemID).Name = keyladder
	}
	switch parsed.Kind {
	case emm.KindSenderKeys:
		m.SenderKeys++
		in.noteSenders(parsed.Senders)
	case emm.KindPairing:
		m.Pairings++
		in.notePairing(s, parsed)
	case emm.KindPackageKey:
		m.PackageKeys++
	}
}
