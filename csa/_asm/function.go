package main

// pointer is a position in the workspace that a function keeps while it runs.
type pointer int

// start is the function's argument. It never moves.
const start pointer = 0

func (p pointer) at(offset int) cell { return cell{base: p, offset: offset} }

// language writes graphs and the control flow around them as assembly or Go.
type language interface {
	straight(f *function, values []*value) []string
	setPointer(to, from pointer, offset int) string
	loop(f *function, count int, body []string) []string
	source(functions []*function) string
}

// function is a generated function. None of its loops counts anything secret.
type function struct {
	machine
	name, doc      string
	lines          []string
	pointers       int  // how many it has besides start
	loops          int  // how many it has so far
	depth          int  // of the loop being written
	usesSBox       bool // some machines keep that table in registers
	secondArgument bool // another slice

	// For the allocator.
	pinned  int  // how many of the highest registers it must leave alone for now
	rereads bool // reading a value from memory twice is better than an instruction to load it
}

func newFunction(m machine, name, doc string) *function {
	return &function{machine: m, name: name + m.traits().name, doc: doc}
}

func (f *function) emit(lines ...string) { f.lines = append(f.lines, lines...) }

func (f *function) newPointer(offset int) pointer {
	f.pointers++
	p := pointer(f.pointers)
	f.emit(f.setPointer(p, start, offset))
	return p
}

func (f *function) advance(p pointer, offset int) { f.emit(f.setPointer(p, p, offset)) }

// run adds a straight run of code under a comment.
func (f *function) run(comment string, describe func(g *graph)) {
	g := &graph{machine: f.machine, memory: map[cell]*value{}}
	describe(g)
	f.emit("", "// "+comment)
	f.emit(f.straight(f, g.lower())...)
}

func (f *function) repeat(count int, body func()) {
	before := f.lines
	f.lines = nil
	f.depth++
	body()
	f.depth--
	f.loops++
	f.lines = append(before, f.loop(f, count, f.lines)...)
}
