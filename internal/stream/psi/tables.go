// Package psi reads the tables of a stream, and knows what they say of scrambling.
package psi

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/ts"
)

// A PIDSet is indexed by PID.
type PIDSet [ts.NullPID + 1]bool

// A Service is an entry of the PAT. A change of its PMT makes a new one.
type Service struct {
	ID      uint16
	PID     ts.PID
	Section ts.Section // the PMT; nil until one has come
	PMT     ts.PMT
	Early   bool // taken from a PMT further on, for components that came ahead of it
	// Shared has, for an Early one, the other components that another service will list by then.
	Shared []ts.Component

	heard, listed int   // the rounds in which its PMT last came, and in which it joined the PAT
	fault         error // of the last PMT that came
}

// Tables holds the latest PAT, PMTs, CAT and service names of a stream. It goes by
// contents, since encoders change tables without changing their version. The
// zero value is ready for use.
type Tables struct {
	PAT, CAT []ts.Section
	Services []*Service // in the order of the PAT

	names            map[uint16]string
	nextPAT, nextCAT collector
	heard            hearing
	unlisted         unlisted
	news             []*Service
	sdt              [256]ts.Section
	index            map[uint16]int
	pmtAssemblers    map[ts.PID]*ts.Assembler
	fixedAssemblers  [ts.SDTPID + 1]ts.Assembler
	carriesPMT       PIDSet
}

// CarriesPMT reports whether the PAT names pid.
func (t *Tables) CarriesPMT(pid ts.PID) bool { return t.carriesPMT[pid] }

// Lists reports whether a PMT has pid as a component.
func (t *Tables) Lists(pid ts.PID) bool {
	return slices.ContainsFunc(t.Services, func(s *Service) bool {
		return slices.ContainsFunc(s.PMT.Components, func(c ts.Component) bool { return c.PID == pid })
	})
}

// IsComplete reports whether there is a PAT, and a PMT for each of its services.
func (t *Tables) IsComplete() bool {
	return t.PAT != nil && !slices.ContainsFunc(t.Services, func(s *Service) bool { return s.Section == nil })
}

// IsPartOfPMT tells the tail of a known PMT from whatever else a break has left on its PID.
func (t *Tables) IsPartOfPMT(p ts.Packet) bool {
	piece := bytes.TrimRight(p.Payload(), "\xFF")
	return slices.ContainsFunc(t.Services, func(s *Service) bool {
		return s.PID == p.PID() && bytes.Contains(s.Section, piece)
	})
}

// Service returns the service with the id, or nil.
func (t *Tables) Service(id uint16) *Service {
	if i, ok := t.index[id]; ok {
		return t.Services[i]
	}
	return nil
}

// News returns the services whose PMTs the last Push changed, or found on a new PID.
func (t *Tables) News() []*Service { return t.news }

// FillIn takes from later tables those of which t has no version at all.
func (t *Tables) FillIn(later *Tables) {
	if t.PAT == nil && later.PAT != nil {
		t.PAT = later.PAT
		t.followPAT()
	}
	if t.CAT == nil {
		t.CAT = later.CAT
	}
	for _, service := range later.news {
		if known := t.Service(service.ID); known != nil && known.Section == nil {
			t.takePMT(known.PID, service.Section)
		}
	}
}

// Push takes any packet and reports whether a table changed.
func (t *Tables) Push(p ts.Packet) (changed bool) {
	t.news = t.news[:0]
	switch pid := p.PID(); {
	case t.carriesPMT[pid]:
		if p.UnitStart() {
			delete(t.heard.straddling, pid)
		}
		Assemble(t.pmtAssemblers[pid], p, func(s ts.Section) { changed = t.takePMT(pid, s) || changed })
	case pid == ts.PATPID:
		Assemble(&t.fixedAssemblers[pid], p, func(s ts.Section) { changed = t.takePAT(s) || changed })
	case pid == ts.CATPID:
		Assemble(&t.fixedAssemblers[pid], p, func(s ts.Section) {
			_, differs := t.nextCAT.take(s, ts.TableCAT, &t.CAT)
			changed = changed || differs
		})
	case pid == ts.SDTPID:
		Assemble(&t.fixedAssemblers[pid], p, func(s ts.Section) { changed = t.takeSDT(s) || changed })
	default:
		t.Overhear(p)
	}
	return changed
}

func (t *Tables) takePAT(s ts.Section) bool {
	before := t.PAT
	whole, changed := t.nextPAT.take(s, ts.TablePAT, &t.PAT)
	if !whole {
		return false
	}
	t.heard.pat = t.heard.round
	if changed = changed && !sameSections(before, t.PAT); changed {
		t.heard.namesLag = before != nil
		t.followPAT()
		t.takeUnlisted()
	}
	clear(t.unlisted.pmts)
	return changed
}

func sameSections(a, b []ts.Section) bool { return slices.EqualFunc(a, b, slices.Equal) }

func (t *Tables) followPAT() {
	var services []*Service
	index, assemblers := map[uint16]int{}, map[ts.PID]*ts.Assembler{}
	for _, section := range t.PAT {
		programs, _ := ts.ParsePAT(section) // the collector has checked it
		for _, program := range programs {
			_, listed := index[program.ServiceID]
			if listed || program.ServiceID == 0 || program.PID <= ts.CATPID || program.PID == ts.NullPID {
				continue
			}
			service := Service{ID: program.ServiceID, heard: unheard, listed: t.heard.round}
			if known := t.Service(program.ServiceID); known != nil {
				service = *known // a PMT that moves holds until its successor comes
			}
			service.PID = program.PID
			index[service.ID], services = len(services), append(services, &service)
			if assemblers[service.PID] = t.pmtAssemblers[service.PID]; assemblers[service.PID] == nil {
				assemblers[service.PID] = new(ts.Assembler)
			}
		}
	}
	t.Services, t.index, t.pmtAssemblers = services, index, assemblers
	clear(t.carriesPMT[:])
	for pid := range assemblers {
		t.carriesPMT[pid] = true
	}
}

func isCurrentPMT(s ts.Section) bool { return len(s) >= 8 && s.TableID() == ts.TablePMT && s.Current() }

func (t *Tables) takePMT(pid ts.PID, s ts.Section) bool {
	if !isCurrentPMT(s) {
		return false
	}
	known := t.Service(s.Extension())
	if known == nil || known.PID != pid {
		t.unlisted.keep(pid, s)
		return false
	}
	if bytes.Equal(known.Section, s) {
		known.heard, known.fault = t.heard.roundOf(pid), nil
		return false
	}
	s = slices.Clone(s)
	pmt, err := ts.ParsePMT(s)
	if err != nil {
		known.fault = err
		return false
	}
	t.heard.namesLag = t.heard.namesLag || known.Section != nil
	t.Services[t.index[known.ID]] = &Service{ID: known.ID, PID: pid, Section: s, PMT: pmt, heard: t.heard.roundOf(pid)}
	t.news = append(t.news, t.Service(known.ID))
	return true
}

// PATFault returns why the last PAT that came could not be read, or nil.
func (t *Tables) PATFault() error {
	if t.nextPAT.fault == nil {
		return nil
	}
	return fmt.Errorf("the PAT cannot be read: %w", t.nextPAT.fault)
}

// PMTFault returns why the last PMT that came for a service could not be read, or nil.
func (t *Tables) PMTFault(id uint16) error {
	if service := t.Service(id); service != nil && service.fault != nil {
		return fmt.Errorf("its PMT cannot be read: %w", service.fault)
	}
	return nil
}

// CAs returns the CA_descriptors of the CAT.
func (t *Tables) CAs() []ts.CA {
	var all []ts.CA
	for _, section := range t.CAT {
		all = append(all, ts.Descriptors(section.Body()).CAs()...)
	}
	return all
}
