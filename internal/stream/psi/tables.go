// Package psi reads the tables of a stream, and knows what they say of scrambling.
package psi

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/keyladder/keyladder/internal/format/dvbtext"
	"github.com/keyladder/keyladder/internal/format/length"
	"github.com/keyladder/keyladder/ts"
)

const (
	tableSDT   = 0x42
	tagService = 0x48
)

// A PIDSet is indexed by PID.
type PIDSet [ts.NullPID + 1]bool

// A Service is an entry of the PAT. A change makes a new one.
type Service struct {
	ID      uint16
	PID     ts.PID
	Section ts.Section // the PMT; nil until one has come
	PMT     ts.PMT
	Early   bool // taken from a PMT further on, for components that came ahead of it
}

// Tables holds the latest PAT, PMTs, CAT and service names of a stream. It goes by
// contents, since encoders change tables without changing their version. The
// zero value is ready for use.
type Tables struct {
	PAT, CAT []ts.Section
	Services []*Service // in the order of the PAT

	names            map[uint16]string
	nextPAT, nextCAT collector
	news             []*Service
	sdt              [256]ts.Section
	index            map[uint16]int
	pmtAssemblers    map[ts.PID]*ts.Assembler
	fixedAssemblers  [ts.SDTPID + 1]ts.Assembler
	carriesPMT       PIDSet
}

// CarriesPMT reports whether the PAT names pid.
func (t *Tables) CarriesPMT(pid ts.PID) bool { return t.carriesPMT[pid] }

// HasPMT reports whether a PMT has come for a service that the PAT puts on pid.
func (t *Tables) HasPMT(pid ts.PID) bool {
	return slices.ContainsFunc(t.Services, func(s *Service) bool { return s.PID == pid && s.Section != nil })
}

// Service returns the service with the id, or nil.
func (t *Tables) Service(id uint16) *Service {
	if i, ok := t.index[id]; ok {
		return t.Services[i]
	}
	return nil
}

// Name returns the name of a service, and whether an SDT has listed it.
func (t *Tables) Name(id uint16) (name string, listed bool) {
	name, listed = t.names[id]
	return name, listed
}

// News returns the services whose PMTs the last Push changed.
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
		t.pmtAssemblers[pid].Push(p, func(s ts.Section) { changed = t.takePMT(pid, s) || changed })
	case pid == ts.PATPID:
		t.fixedAssemblers[pid].Push(p, func(s ts.Section) { changed = t.nextPAT.take(s, ts.TablePAT, &t.PAT) || changed })
		if changed {
			t.followPAT()
		}
	case pid == ts.CATPID:
		t.fixedAssemblers[pid].Push(p, func(s ts.Section) { changed = t.nextCAT.take(s, ts.TableCAT, &t.CAT) || changed })
	case pid == ts.SDTPID:
		t.fixedAssemblers[pid].Push(p, func(s ts.Section) { changed = t.takeSDT(s) || changed })
	}
	return changed
}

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
			service := Service{ID: program.ServiceID}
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

func (t *Tables) takePMT(pid ts.PID, s ts.Section) bool {
	if len(s) < 8 || s.TableID() != ts.TablePMT || !s.Current() {
		return false
	}
	known := t.Service(s.Extension())
	if known == nil || known.PID != pid || bytes.Equal(known.Section, s) {
		return false
	}
	s = slices.Clone(s)
	pmt, err := ts.ParsePMT(s)
	if err != nil {
		return false
	}
	t.Services[t.index[known.ID]] = &Service{ID: known.ID, PID: pid, Section: s, PMT: pmt}
	t.news = append(t.news, t.Service(known.ID))
	return true
}

func (t *Tables) takeSDT(s ts.Section) (changed bool) {
	if len(s) < 15 || s.TableID() != tableSDT || !s.Current() {
		return false
	}
	number, _ := s.Number()
	if bytes.Equal(t.sdt[number], s) || s.Check() != nil {
		return false
	}
	t.sdt[number] = slices.Clone(s)
	if t.names == nil {
		t.names = map[uint16]string{}
	}
	for entry := s.Body()[3:]; len(entry) >= 5; {
		end := min(5+length.Of(entry[3:]), len(entry))
		id, name := binary.BigEndian.Uint16(entry), serviceName(entry[5:end])
		if known, ok := t.names[id]; !ok || known != name {
			t.names[id], changed = name, true
		}
		entry = entry[end:]
	}
	return changed
}

func serviceName(loop ts.Descriptors) string {
	d, _ := loop.Find(tagService)
	if len(d) < 2 || len(d) < 3+int(d[1]) {
		return ""
	}
	name := d[2+int(d[1]):] // past the type and the provider
	return dvbtext.Decode(name[1:min(1+int(name[0]), len(name))])
}

// CAs returns the CA_descriptors of the CAT.
func (t *Tables) CAs() []ts.CA {
	var all []ts.CA
	for _, section := range t.CAT {
		all = append(all, ts.Descriptors(section.Body()).CAs()...)
	}
	return all
}

// A collector gathers the sections of a table until all of one version are there.
type collector struct {
	sections []ts.Section
	version  uint8
}

// take reports whether s completed a table that differs from *table, and stores it there.
func (c *collector) take(s ts.Section, tableID uint8, table *[]ts.Section) bool {
	if len(s) < 8 || s.TableID() != tableID || !s.Current() {
		return false
	}
	number, last := s.Number()
	if number > last || int(number) < len(c.sections) && bytes.Equal(c.sections[number], s) || s.Check() != nil {
		return false
	}
	if s.Version() != c.version || len(c.sections) != int(last)+1 {
		c.sections, c.version = make([]ts.Section, int(last)+1), s.Version()
	}
	c.sections[number] = slices.Clone(s)
	if slices.ContainsFunc(c.sections, func(s ts.Section) bool { return s == nil }) {
		return false
	}
	*table = slices.Clone(c.sections)
	return true
}
