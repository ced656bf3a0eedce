package psi

import (
	"bytes"
	"slices"

	"github.com/keyladder/keyladder/ts"
)

// Assemble is [ts.Assembler.Push] for tables. A packet that starts with a section is
// taken even if it looks like a duplicate, as each repeat does where counters are stuck.
func Assemble(a *ts.Assembler, p ts.Packet, found func(ts.Section)) {
	if payload := p.Payload(); p.UnitStart() && len(payload) > 0 && payload[0] == 0 {
		a.Reset()
	}
	a.Push(p, found)
}

// A collector gathers the sections of a table until all of one version are there.
type collector struct {
	sections []ts.Section
	version  uint8
	fault    error // of the last section
}

// take reports whether s is of a table that is whole, and whether that differs
// from *table. It stores it there.
func (c *collector) take(s ts.Section, tableID uint8, table *[]ts.Section) (whole, changed bool) {
	if len(s) < 8 || s.TableID() != tableID || !s.Current() {
		return false, false
	}
	number, last := s.Number()
	if int(number) < len(c.sections) && bytes.Equal(c.sections[number], s) {
		return c.whole(), false
	}
	if c.fault = s.Check(); c.fault != nil || number > last {
		return false, false
	}
	if s.Version() != c.version || len(c.sections) != int(last)+1 {
		c.sections, c.version = make([]ts.Section, int(last)+1), s.Version()
	}
	c.sections[number] = slices.Clone(s)
	if !c.whole() {
		return false, false
	}
	*table = slices.Clone(c.sections)
	return true, true
}

func (c *collector) whole() bool {
	return !slices.ContainsFunc(c.sections, func(s ts.Section) bool { return s == nil })
}

func (c *collector) clone() collector { return collector{slices.Clone(c.sections), c.version, c.fault} }
