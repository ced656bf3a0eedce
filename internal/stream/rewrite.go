package stream

import (
	"bytes"
	"slices"

	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// An Edit returns what is to leave in the place of a checked PMT or CAT section:
// the section itself, a changed copy, or nil for nothing.
type Edit func(ts.Section) ts.Section

// A Rewriter edits the PMTs and the CAT of a stream. The packets of a PID pass
// untouched until Claim is called for it; from then on its sections, ours or
// not, are packed anew and take the places of the old packets.
type Rewriter struct {
	// Variant, if set, is added to the version of an edited section.
	Variant func(ts.Section) uint8

	tables      *psi.Tables
	outbox      *Outbox
	editPMT     Edit
	editCAT     Edit
	versionStep uint8

	claimed    [ts.NullPID + 1]*ts.Assembler
	counting   psi.PIDSet // the outbox knows the continuity counter
	history    map[tableKey]*tableHistory
	generation int
	finished   []byte // the sections that the present packet completes
	sections   [][]byte
	packets    []byte
}

// maxHistory is how many PMTs are remembered before those of departed services are
// forgotten. One that returns may need a new version, since its ECM PID is new.
const maxHistory = 4096

type tableKey struct {
	tableID   uint8
	extension uint16
	current   bool
}

// A tableHistory lets the output's version change whenever its contents do.
type tableHistory struct {
	edited   bool
	offset   uint8 // from the input's version to the output's
	sections map[uint8]*rewritten
}

type rewritten struct {
	in, out    ts.Section
	step       uint8 // the offset that it would have without a past
	generation int
}

// NewRewriter returns a Rewriter for the services of tables.
func NewRewriter(tables *psi.Tables, outbox *Outbox, editPMT, editCAT Edit, direction Direction) *Rewriter {
	return &Rewriter{tables: tables, outbox: outbox, editPMT: editPMT, editCAT: editCAT, versionStep: uint8(direction),
		history: map[tableKey]*tableHistory{}}
}

// Claim starts rewriting pid, and reports whether that is new. A section in
// progress is then cut off.
func (r *Rewriter) Claim(pid ts.PID) bool {
	if r.claimed[pid] != nil {
		return false
	}
	r.claimed[pid] = new(ts.Assembler)
	return true
}

// Release stops rewriting pid, which has another use now, and forgets its waiting packets.
func (r *Rewriter) Release(pid ts.PID) {
	if r.claimed[pid] != nil {
		r.claimed[pid] = nil
		r.outbox.Discard(pid)
	}
}

// Claimed reports whether pid is being rewritten.
func (r *Rewriter) Claimed(pid ts.PID) bool { return r.claimed[pid] != nil }

// Invalidate says that the edits may give other results from now on.
func (r *Rewriter) Invalidate() {
	if r.generation++; len(r.history) < maxHistory {
		return
	}
	for key := range r.history {
		if key.tableID == ts.TablePMT && r.tables.Service(key.extension) == nil {
			delete(r.history, key)
		}
	}
}

// Rewrite lets out what takes the place of p, a packet of a PMT or of the CAT.
func (r *Rewriter) Rewrite(p ts.Packet, out *Output) {
	pid := p.PID()
	if _, isPES := p.StreamID(); isPES {
		r.Release(pid)
	}
	assembler := r.claimed[pid]
	if assembler == nil {
		r.Pass(p, out)
		return
	}
	if !r.counting[pid] {
		r.outbox.SetContinuity(pid, ContinuityBefore(p))
	}
	r.finished, r.sections = r.finished[:0], r.sections[:0]
	psi.Assemble(assembler, p, func(s ts.Section) {
		if s = r.Section(s); s != nil {
			r.finished = append(r.finished, s...)
			r.sections = append(r.sections, r.finished[len(r.finished)-len(s):])
		}
	})
	r.queue(pid, out)
	if _, hasPCR := p.PCR(); hasPCR {
		r.outbox.KeepAdaptationField(p, out)
	} else {
		r.outbox.Replace(p, out)
	}
}

// Pass lets out p as it is, and notes its continuity counter in case its PID is claimed later.
func (r *Rewriter) Pass(p ts.Packet, out *Output) {
	r.outbox.SetContinuity(p.PID(), p.Continuity())
	r.counting[p.PID()] = true
	out.Append(p)
}

// Send queues edited copies of sections, apart from any packet of the input.
func (r *Rewriter) Send(pid ts.PID, sections []ts.Section, out *Output) {
	r.sections = r.sections[:0]
	for _, s := range sections {
		if s = r.Section(s); s != nil {
			r.sections = append(r.sections, s)
		}
	}
	r.queue(pid, out)
}

// SendAhead is Send for sections that go out before first, which is the PID's
// first packet in the input.
func (r *Rewriter) SendAhead(first ts.Packet, sections []ts.Section, out *Output) {
	r.Send(first.PID(), sections, out)
	r.outbox.SetContinuity(first.PID(), ContinuityBefore(first)-uint8(len(r.packets)/ts.PacketSize))
}

func (r *Rewriter) queue(pid ts.PID, out *Output) {
	r.counting[pid] = true
	r.packets = ts.AppendSections(r.packets[:0], pid, r.sections...)
	r.outbox.Queue(TableRank, pid, r.packets, out)
}

// Section returns what leaves in the place of s, which may be any section.
func (r *Rewriter) Section(s ts.Section) ts.Section {
	if !r.mayEdit(s) {
		return s
	}
	key, edit := tableKey{s.TableID(), s.Extension(), s.Current()}, r.editPMT
	if key.tableID == ts.TableCAT {
		key.extension, edit = 0, r.editCAT
	}
	number, _ := s.Number()
	history := r.history[key]
	var last *rewritten
	if history != nil {
		last = history.sections[number]
	}
	if last != nil && last.generation == r.generation && bytes.Equal(last.in, s) {
		return last.out
	}
	if s.Check() != nil {
		return s
	}
	next := &rewritten{in: slices.Clone(s), out: slices.Clone(edit(s)), step: r.versionStep, generation: r.generation}
	if r.Variant != nil {
		next.step += r.Variant(s)
	}
	if history == nil {
		history = &tableHistory{sections: map[uint8]*rewritten{}}
		r.history[key] = history
	}
	if !history.edited && !bytes.Equal(next.in, next.out) {
		history.edited, history.offset = true, next.step
	}
	if history.edited && next.out != nil {
		if last != nil && last.out != nil {
			history.follow(last, next)
		}
		next.out.SetVersion(s.Version() + history.offset)
	}
	history.sections[number] = next
	return next.out
}

// mayEdit reports whether s is of the CAT, or is the PMT of a service in the PAT.
func (r *Rewriter) mayEdit(s ts.Section) bool {
	if len(s) < 12 {
		return false
	}
	if s.TableID() == ts.TablePMT {
		return r.tables.Service(s.Extension()) != nil
	}
	return s.TableID() == ts.TableCAT
}

// follow moves the offset so that the output's version changes just when its
// contents do. It goes back to the plain step whenever it can, so that a run that
// started later gives the same versions.
func (h *tableHistory) follow(last, next *rewritten) {
	sameIn, sameOut := bytes.Equal(last.in.Body(), next.in.Body()), bytes.Equal(last.out.Body(), next.out.Body())
	if sameOut && !sameIn { // only what we take out has changed
		h.offset = last.out.Version() - next.in.Version()
		return
	}
	if last.in.Version() != next.in.Version() || last.step != next.step {
		h.offset = next.step
	}
	if !sameOut && (next.in.Version()+h.offset)&0x1F == last.out.Version() {
		h.offset++
	}
}
