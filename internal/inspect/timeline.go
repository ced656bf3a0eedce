package inspect

import (
	"time"

	"github.com/keyladder/keyladder/ts"
)

const (
	slicesPerLane = 2048
	firstSlice    = time.Millisecond
)

// marks tell what a PID carried in one slice of time.
type marks uint8

const (
	markClear marks = 1 << iota
	markEven
	markOdd
	markECM0 // table_id 0x80
	markECM1
	markEMM
	markFault
)

type lane [slicesPerLane]marks

// A timeline spans a stream of any length with a fixed number of slices: when
// they run out, neighbours are merged.
type timeline struct {
	slice   time.Duration
	present int
	lanes   map[ts.PID]*lane
}

func (t *timeline) lane(id ts.PID) *lane {
	if t.lanes == nil {
		t.lanes = map[ts.PID]*lane{}
	}
	t.lanes[id] = new(lane)
	return t.lanes[id]
}

func (t *timeline) mark(l *lane, m marks) { l[t.present] |= m }

func (t *timeline) advance(now time.Duration) {
	for ; now/t.slice >= slicesPerLane; t.slice *= 2 {
		for _, l := range t.lanes {
			for i := range slicesPerLane / 2 {
				l[i] = l[2*i] | l[2*i+1]
			}
			clear(l[slicesPerLane/2:])
		}
	}
	t.present = int(now / t.slice)
}

// A run is the slices from start up to, but without, end.
type run struct{ start, end int }

// runs returns where a PID has all the marks in m. A pause of up to bridge slices, in which
// the PID carried nothing at all, belongs to the run before it.
func (t *timeline) runs(id ts.PID, m marks, bridge int) []run {
	var runs []run
	l := t.lanes[id]
	for i := 0; i <= t.present; i++ {
		if l[i]&m != m {
			continue
		}
		end := i + 1
		for end <= t.present && l[end]&^markFault == 0 {
			end++
		}
		// What shares its slice with a later mark ended there.
		if end-i-1 > bridge || l[i]&^markFault != m && (end > t.present || l[end]&m == 0) {
			end = i + 1
		}
		if n := len(runs); n > 0 && runs[n-1].end == i {
			runs[n-1].end = end
		} else {
			runs = append(runs, run{i, end})
		}
	}
	return runs
}
