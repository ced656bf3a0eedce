package inspect

import (
	"bytes"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/stream/doubling"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// maxServices bounds the work that a hostile PAT can cause.
const maxServices = 2048

// table holds the entries of the PAT or the CAT, by section number.
type table[T comparable] struct{ sections [][]T }

func (t *table[T]) seen() bool { return t.sections != nil }

// update takes the entries of one section, and returns those that they replace.
func (t *table[T]) update(s ts.Section, entries []T) (old []T, changed bool) {
	number, last := s.Number()
	count := int(max(number, last)) + 1
	if len(t.sections) == count && slices.Equal(t.sections[number], entries) {
		return nil, false
	}
	for len(t.sections) < count {
		t.sections = append(t.sections, nil)
	}
	old = slices.Concat(t.sections[number], slices.Concat(t.sections[count:]...))
	t.sections = t.sections[:count]
	t.sections[number] = entries
	return old, true
}

type service struct {
	id       uint16
	pmtPID   ts.PID
	listings int           // entries in the present PAT
	pmtSeen  time.Duration // the last PMT, or when it came to be expected
	section  ts.Section    // the latest PMT, which pmt is a view on
	pmt      ts.PMT
	copies   []doubling.Layout // which pmt leaves out
	applied  bool              // its PIDs count pmt among their references
}

func (in *inspector) section(s *pidState, section ts.Section) {
	switch id := section.TableID(); {
	case s.id == ts.PATPID && id != ts.TablePAT:
		in.raise(patError, onPID(s.id), "table_id 0x%02X stands where only the PAT may", id)
	case s.id == ts.CATPID && id != ts.TableCAT:
		in.raise(catError, onPID(s.id), "table_id 0x%02X stands where only the CAT may", id)
	case s.tracing != nil:
		in.readTraceKeys(s, section)
	case s.ecm != nil && isECM(id):
		in.readECM(s, section)
	case s.emm != nil:
		in.readEMM(s, section)
	case s.id <= ts.CATPID || s.pmts > 0 && id == ts.TablePMT:
		in.readPSI(s, section)
	case s.id >= nitPID && s.id <= tdtPID:
		in.readSI(s, section)
	}
}

func (in *inspector) intact(s *pidState, section ts.Section) bool {
	if ts.CRC(section) != 0 {
		in.raise(crcError, onPID(s.id), "a section with table_id 0x%02X has a wrong CRC", section.TableID())
		return false
	}
	return true
}

func (in *inspector) readPSI(s *pidState, section ts.Section) {
	if !in.intact(s, section) {
		return
	}
	err := section.Check()
	switch {
	case err != nil || !section.Current():
	case s.id == ts.PATPID:
		err = in.readPAT(section)
	case s.id == ts.CATPID:
		err = in.readCAT(section)
	default:
		err = in.readPMT(s, section)
	}
	if err != nil {
		in.raise(malformedTable, onPID(s.id), "%v", err)
	}
}

func (in *inspector) readPAT(section ts.Section) error {
	programs, err := ts.ParsePAT(section)
	if err != nil {
		return err
	}
	in.checkPAT()
	in.patSeen = in.now
	old, changed := in.pat.update(section, programs)
	if !changed {
		return nil
	}
	// New entries go first, so that a service which stays is never without one.
	for _, program := range programs {
		in.list(program)
	}
	for _, program := range old {
		in.unlist(program)
	}
	return nil
}

func (in *inspector) checkPAT() {
	if gap, late := in.overdue(in.patSeen, tableInterval); late {
		in.raise(patError, onPID(ts.PATPID), "no PAT for %v; the limit is 500 ms", gap)
	}
}

func (in *inspector) list(program ts.PATEntry) {
	if program.ServiceID == 0 {
		in.refer(program.PID, "NIT")
		return
	}
	in.refer(program.PID, "PMT").pmts++
	v := in.services[program.ServiceID]
	if v == nil {
		if len(in.services) == maxServices {
			in.raise(limitReached, wholeStream, "only the first %d services are inspected", maxServices)
			return
		}
		v = &service{id: program.ServiceID}
		in.services[v.id] = v
	}
	if v.listings++; v.listings == 1 {
		v.pmtSeen = in.now
	}
	v.pmtPID = program.PID
}

func (in *inspector) unlist(program ts.PATEntry) {
	s := in.release(program.PID)
	if program.ServiceID == 0 {
		return
	}
	s.pmts--
	if v := in.services[program.ServiceID]; v != nil {
		if v.listings--; v.listings == 0 {
			in.checkPMT(v)
			in.retract(v)
		}
	}
}

func (in *inspector) readPMT(s *pidState, section ts.Section) error {
	v := in.services[section.Extension()]
	if v == nil || v.listings == 0 || v.pmtPID != s.id {
		return nil
	}
	if !v.applied || !bytes.Equal(section, v.section) {
		section = slices.Clone(section)
		pmt, err := ts.ParsePMT(section)
		if err != nil {
			return err
		}
		old := *v
		pmt.Components, v.copies = doubling.Separate(pmt.Components)
		v.section, v.pmt = section, pmt
		in.apply(v)
		in.retract(&old)
	}
	in.checkPMT(v)
	v.pmtSeen = in.now
	return nil
}

func (in *inspector) checkPMT(v *service) {
	if gap, late := in.overdue(v.pmtSeen, tableInterval); late {
		in.raise(pmtError, onService(v.id), "no PMT on PID %v for %v; the limit is 500 ms", v.pmtPID, gap)
	}
}

// apply tells the PIDs of a service what its PMT says about them.
func (in *inspector) apply(v *service) {
	v.applied = true
	if s := in.refer(v.pmt.PCRPID, ""); s.use == "" {
		s.use = "PCR"
	}
	for _, ca := range psi.ServiceCAs(v.pmt) {
		in.announceECMs(ca, v.id)
	}
	for _, layout := range v.copies {
		in.announceCopies(layout, v.id)
	}
	for _, c := range v.pmt.Components {
		kind, _ := describe(c)
		s := in.refer(c.PID, kind)
		if isMedia(kind) {
			if s.media++; s.media == 1 {
				s.seen = in.now
			}
		}
		for _, ca := range psi.ComponentCAs(v.pmt, c) {
			if guard := in.pid(ca.PID).ecm; guard != nil {
				s.guards = append(s.guards, guard)
			}
		}
	}
}

// retract undoes apply.
func (in *inspector) retract(v *service) {
	if !v.applied {
		return
	}
	v.applied = false
	in.release(v.pmt.PCRPID)
	for _, layout := range v.copies {
		in.releaseCopies(layout)
	}
	for _, ca := range psi.ServiceCAs(v.pmt) {
		in.release(ca.PID)
	}
	for _, c := range v.pmt.Components {
		s := in.release(c.PID)
		if kind, _ := describe(c); isMedia(kind) {
			if s.media == 1 {
				in.checkPresence(s)
			}
			s.media--
		}
		for _, ca := range psi.ComponentCAs(v.pmt, c) {
			if at := slices.Index(s.guards, in.byPID[ca.PID].ecm); at >= 0 {
				s.guards = slices.Delete(s.guards, at, at+1)
			}
		}
	}
}

func (in *inspector) readCAT(section ts.Section) error {
	descriptors, err := ts.ParseCAT(section)
	if err != nil {
		return err
	}
	cas := descriptors.CAs()
	old, changed := in.cat.update(section, cas)
	if !changed {
		return nil
	}
	for _, ca := range cas {
		in.announceEMMs(ca)
	}
	for _, ca := range old {
		in.release(ca.PID)
	}
	return nil
}
