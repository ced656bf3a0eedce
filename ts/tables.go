package ts

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/internal/format/length"
)

// Table ids of the program-specific information.
const (
	TablePAT = 0x00
	TableCAT = 0x01
	TablePMT = 0x02
)

// A PATEntry gives the PID of a service's PMT. Id 0 names the network PID instead.
type PATEntry struct {
	ServiceID uint16 // program_number
	PID       PID
}

// A PMT describes one service. Its descriptors are views on the parsed section.
type PMT struct {
	ServiceID   uint16 // program_number
	PCRPID      PID
	Descriptors Descriptors
	Components  []Component
}

// A Component is one elementary stream of a service.
type Component struct {
	Type        uint8
	PID         PID
	Descriptors Descriptors
}

const componentHeaderSize = 5

var errOverrun = errors.New("PMT has a descriptor loop that overruns the section")

func checkTable(s Section, tableID uint8) error {
	if err := s.Check(); err != nil {
		return err
	}
	if s.TableID() != tableID {
		return fmt.Errorf("table id is 0x%02X, not 0x%02X", s.TableID(), tableID)
	}
	return nil
}

// ParsePAT returns the entries of one PAT section.
func ParsePAT(s Section) ([]PATEntry, error) {
	if err := checkTable(s, TablePAT); err != nil {
		return nil, err
	}
	var entries []PATEntry
	for b := s.Body(); len(b) >= 4; b = b[4:] {
		entries = append(entries, PATEntry{binary.BigEndian.Uint16(b), readPID(b[2:])})
	}
	return entries, nil
}

// ParseCAT returns the descriptors of one CAT section.
func ParseCAT(s Section) (Descriptors, error) {
	if err := checkTable(s, TableCAT); err != nil {
		return nil, err
	}
	return s.Body(), nil
}

// ParsePMT reads a PMT section.
func ParsePMT(s Section) (PMT, error) {
	if err := checkTable(s, TablePMT); err != nil {
		return PMT{}, err
	}
	b := s.Body()
	if len(b) < 4 || len(b) < 4+length.Of(b[2:]) {
		return PMT{}, errOverrun
	}
	end := 4 + length.Of(b[2:])
	pmt := PMT{ServiceID: s.Extension(), PCRPID: readPID(b), Descriptors: b[4:end:end]}
	for b = b[end:]; len(b) >= componentHeaderSize; b = b[end:] {
		if end = componentHeaderSize + length.Of(b[3:]); end > len(b) {
			return PMT{}, errOverrun
		}
		pmt.Components = append(pmt.Components, Component{b[0], readPID(b[1:]), b[componentHeaderSize:end:end]})
	}
	return pmt, nil
}

// EditPMT returns a copy of a PMT section in which edit has replaced each
// descriptor loop. The service's own loop comes first, under [NullPID]; each
// component's follows under its PID. All other bits but lengths and CRC stay.
func EditPMT(s Section, edit func(PID, Descriptors) Descriptors) (Section, error) {
	pmt, err := ParsePMT(s)
	if err != nil {
		return nil, err
	}
	var edited Section
	rest := s[:len(s)-crcSize]
	replace := func(head int, pid PID, loop Descriptors) {
		replacement := edit(pid, loop)
		edited = append(edited, rest[:head]...)
		length.Set(edited[len(edited)-2:], len(replacement))
		edited = append(edited, replacement...)
		rest = rest[head+len(loop):]
	}
	replace(longHeaderSize+4, NullPID, pmt.Descriptors)
	for _, c := range pmt.Components {
		replace(componentHeaderSize, c.PID, c.Descriptors)
	}
	return append(edited, rest...).finish()
}

// EditCAT returns a copy of a CAT section that holds the given descriptors.
func EditCAT(s Section, descriptors Descriptors) (Section, error) {
	if err := checkTable(s, TableCAT); err != nil {
		return nil, err
	}
	return slices.Concat(s[:longHeaderSize], Section(descriptors)).finish()
}
