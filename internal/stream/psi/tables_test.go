package psi

import (
	"slices"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

// push gives tables the sections with counters that never move.
func push(tables *Tables, pid ts.PID, sections ...[]byte) {
	for p := range tstest.Packets(ts.AppendSections(nil, pid, sections...)) {
		p.SetContinuity(0)
		tables.Push(p)
	}
}

func TestTablesAreHeardAgainAfterABreak(t *testing.T) {
	live, dead := tstest.TV(1, 0x100), tstest.TV(2, 0x200)
	live.Descriptors = append(ts.Descriptors{0xF0, 200}, make([]byte, 200)...) // two packets
	var tables Tables
	push(&tables, ts.PATPID, tstest.PAT(0, live, dead))
	push(&tables, live.PID, live.Section())
	for range 2 {
		tables.Doubt(true)
		if push(&tables, ts.PATPID, tstest.PAT(0, live, dead)); !tables.HeardPAT() || tables.Heard() {
			t.Fatal("the PAT alone is not heard, or counts for all")
		}
		if push(&tables, live.PID, live.Section()); !tables.Heard() {
			t.Fatal("a PMT that never came is awaited")
		}
	}
}

func TestAForkChangesNothingUntilItIsAdopted(t *testing.T) {
	kept, moved := tstest.TV(1, 0x100), tstest.TV(2, 0x200)
	var tables Tables
	push(&tables, ts.PATPID, tstest.PAT(0, kept, moved))
	push(&tables, kept.PID, kept.Section())
	push(&tables, moved.PID, moved.Section())
	tables.Doubt(true)
	fork := tables.Fork()
	moved.PID = 0x300
	push(fork, ts.PATPID, tstest.PAT(0, kept, moved))
	push(fork, kept.PID, kept.Section())
	push(fork, moved.PID, moved.Section())
	if tables.HeardPMT(1) || tables.CarriesPMT(moved.PID) {
		t.Fatal("the fork has changed the tables")
	}
	if newPAT, changed := tables.Adopt(fork); !newPAT || len(changed) != 1 || changed[0].ID != 2 || !tables.Heard() {
		t.Errorf("new PAT %v, changed services %v", newPAT, changed)
	}
}

func TestABadCRCIsRememberedUntilAGoodOneComes(t *testing.T) {
	svc := tstest.TV(1, 0x100)
	bad := svc.Section()
	bad[len(bad)-1]++
	var tables Tables
	push(&tables, ts.PATPID, tstest.PAT(0, svc))
	if push(&tables, svc.PID, bad); tables.PMTFault(1) == nil || !strings.Contains(tables.PMTFault(1).Error(), "CRC") {
		t.Errorf("the fault is %v", tables.PMTFault(1))
	}
	if push(&tables, svc.PID, svc.Section()); tables.PMTFault(1) != nil {
		t.Errorf("the fault is still %v", tables.PMTFault(1))
	}
}

func TestAPMTAheadOfItsPATCountsUnlessACutPartsThem(t *testing.T) {
	old, next := tstest.TV(1, 0x100), tstest.TV(2, 0x200)
	next.Descriptors = append(ts.Descriptors{0xF0, 200}, make([]byte, 200)...) // two packets
	for _, cut := range []bool{false, true} {
		var tables Tables
		push(&tables, ts.PATPID, tstest.PAT(0, old))
		push(&tables, next.PID, next.Section())
		tables.Doubt(cut)
		if push(&tables, ts.PATPID, tstest.PAT(1, next)); tables.HeardPMT(next.ServiceID) == cut {
			t.Errorf("with cut %v, the service is %+v", cut, tables.Service(next.ServiceID))
		}
	}
}

func TestAPMTThatStraddlesABreakIsTakenButNotHeard(t *testing.T) {
	svc := tstest.TV(1, 0x100)
	svc.Descriptors = append(ts.Descriptors{0xF0, 200}, make([]byte, 200)...)
	packets := slices.Collect(tstest.Packets(ts.AppendSections(nil, svc.PID, svc.Section())))
	var tables Tables
	push(&tables, ts.PATPID, tstest.PAT(0, svc))
	tables.Push(packets[0])
	tables.Doubt(true)
	for _, each := range []*Tables{tables.Fork(), &tables} {
		if changed := each.Push(packets[1]); !changed || each.HeardPMT(svc.ServiceID) {
			t.Errorf("changed %v, heard %v", changed, each.HeardPMT(svc.ServiceID))
		}
	}
}
