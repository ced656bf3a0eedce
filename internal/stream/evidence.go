package stream

import (
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// A survey looks through the hold for evidence of what holds after a break.
type survey struct {
	tables *psi.Tables // a fork of Guide.Now, or nil
	cursor Cursor
	head   uint64                 // the packet for which the fork was made
	starts [ts.NullPID + 1]Cursor // no unit of the PID starts ahead of this
}

func (s *survey) restart() { s.tables = nil }

// NextStart returns the first packet from p on that starts a unit of pid, or nil if
// there is none yet within the horizon. The index numbers it among the input's packets.
func (e *Engine) NextStart(p ts.Packet, pid ts.PID) (start ts.Packet, index uint64) {
	if p.PID() == pid && StartsUnit(p) {
		return p, e.Left
	}
	sought := &e.survey.starts[pid]
	for end := e.Horizon().End; max(*sought, e.Hold.Start()) < end; {
		cursor := *sought
		if later := e.Hold.Next(&cursor); later.PID() == pid && StartsUnit(later) {
			return later, e.Index(cursor - 1)
		}
		*sought = cursor
	}
	return nil, 0
}

// minStart is the shortest payload that every cipher changes, and that shows a PES header.
const minStart = 16

// StartsUnit reports whether p starts a PES packet or a section, with enough of it to judge by.
func StartsUnit(p ts.Packet) bool {
	return p.UnitStart() && !p.Damaged() && len(p.Payload()) >= minStart
}

// TablesKnown reports whether the tables have all come since the last break.
func (e *Engine) TablesKnown() bool { return e.whole(&e.Guide.Now) }

func (e *Engine) whole(tables *psi.Tables) bool {
	lacksNames := e.Selection.UsesNames() && tables.NamesLag()
	return tables.Heard() && !lacksNames
}

// SurveyTables looks in the hold for the tables that follow the last break, and
// reports whether they are all there.
func (e *Engine) SurveyTables() bool {
	s := &e.survey
	if e.Hold.Empty() {
		return false
	}
	if s.tables == nil || s.head != e.Left {
		s.tables, s.cursor, s.head = e.Guide.Now.Fork(), e.Hold.Start(), e.Left
	}
	for end := e.tableHorizon(); s.cursor < end; {
		p := e.Hold.Next(&s.cursor)
		s.tables.Push(p)
		if isTable := p.PID() <= ts.SDTPID || s.tables.CarriesPMT(p.PID()); isTable && e.whole(s.tables) {
			return true
		}
	}
	return e.whole(s.tables)
}

// AdoptTables makes what SurveyTables has found hold from the packet that leaves.
// It returns what [psi.Tables.Adopt] does.
func (e *Engine) AdoptTables() (newPAT bool, changed []*psi.Service) {
	tables := e.survey.tables
	if tables == nil || e.survey.head != e.Left || !tables.HeardPAT() {
		return false, nil
	}
	e.survey.restart()
	return e.Guide.Now.Adopt(tables)
}
