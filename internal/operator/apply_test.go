package operator

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

func testLifeOfSubscription(o *office) {
	chip := o.chips[0]
	judge := func(service uint16, watches bool, reason State) {
		o.Helper()
		if v := o.card(chip).Verdict(service); v.CanWatch != watches || v.Reason != reason {
			o.Fatalf("got %+v, want %s", v, reason)
		}
	}
	judge(1, false, NotSubscribed)
	sale := Edit{Action: Subscribe, Chip: chip, Package: "SPORT", Term: Term{o.in(10), o.in(20)}}
	o.want(Added, sale)
	o.want(Unchanged, sale)
	judge(1, false, Pending)
	o.clock.Add(10)
	got(o.ApplyDue(o.Context()))
	judge(1, true, Active)
	judge(3, false, NotSubscribed)
	o.want(Changed, Edit{Action: Suspend, Chip: chip})
	judge(1, false, Suspended)
	o.want(Changed, Edit{Action: Resume, Chip: chip})
	o.want(Changed, Edit{Action: Renew, Chip: chip, Package: "sport", Term: Term{o.in(10), o.in(30)}})
	judge(1, true, Active)
	o.clock.Add(30)
	judge(1, true, Overdue)
	if warnings := got(o.Warnings(o.Context())); len(warnings) != 1 || warnings[0].Kind != "overdue-ends" || got(o.Status(o.Context())).Ends != 1 {
		o.Errorf("warnings: %+v", warnings)
	}
	if due := got(o.ApplyDue(o.Context())); due != (Due{Ended: 1}) || len(got(o.Warnings(o.Context()))) != 0 {
		o.Errorf("due: %+v", due)
	}
	judge(1, false, Ended)
	o.wantHistory(chip, "entitle sport added", "entitle sport unchanged", "start sport started", "suspend  changed", "resume  changed",
		"entitle sport changed", "end sport ended")
}

func testRefusals(o *office) {
	got(o.authority.Revoke(o.Context(), o.chips[1:2]))
	o.importBundle()
	good := Edit{Action: Subscribe, Chip: o.chips[0], Package: "news"}
	for kind, bad := range map[error]Edit{
		ErrUnknownChip:    {Action: Suspend, Chip: klad.ChipID{1}},
		ErrUnknownPackage: {Action: Unsubscribe, Chip: o.chips[0], Package: "new\x00s\n"},
		ErrNoCard:         {Action: Subscribe, Chip: o.spare, Package: "news"},
		ErrRevoked:        {Action: Subscribe, Chip: o.chips[1], Package: "news"},
		fault.ErrInvalid:  {Action: Subscribe, Chip: o.chips[0], Package: "news", Term: Term{o.in(5), o.in(5)}},
	} {
		_, err := o.Apply(o.Context(), good, bad, bad)
		o.wantError(err, kind)
		if faults, _ := errors.AsType[*store.Faults](err); faults == nil || faults.Count != 2 || faults.Items[0].Index != 1 {
			o.Errorf("%v: faults %+v", kind, faults)
		}
		if last := got(o.Log(o.Context(), LogFilter{NewestFirst: true}, 1)).Entries[0]; !strings.HasPrefix(last.Result, "refused: ") {
			o.Errorf("%v: logged %+v", kind, last)
		}
	}
	dry := o.As("tester")
	dry.DryRun = true
	if outcomes := got(dry.Apply(o.Context(), good)); outcomes[0] != Added || len(o.entries(LogFilter{Actor: "tester"})) != 0 {
		o.Errorf("a dry run came to %v, or was logged", outcomes)
	}
	if err := o.transact(o.Context(), func(*store.Tx, *state) error { return nil }); err == nil {
		o.Error("a change without a log entry was kept")
	}
	o.want(Added, good)
}

func testConcurrentSales(o *office) {
	programs := []*Headend{o.Headend, o.second()}
	var clerks sync.WaitGroup
	for i, chip := range append(o.chips, o.spare) {
		clerks.Go(func() {
			for name := range officePackages {
				_, err := programs[i%2].As(fmt.Sprint("clerk ", chip)).Apply(o.Context(), Edit{Action: Subscribe, Chip: chip, Package: name})
				if (err != nil) != (chip == o.spare) {
					o.Errorf("chip %s: %v", chip, err)
				}
			}
		})
	}
	clerks.Wait()
	for _, p := range got(o.Packages(o.Context())) {
		if p.Entitled != len(o.chips) {
			o.Errorf("%+v", p)
		}
	}
	sales := o.entries(LogFilter{Action: "entitle"})
	if len(sales) != 3*(len(o.chips)+1) || slices.ContainsFunc(sales, func(e Entry) bool { return e.Actor != "clerk "+e.Chip }) {
		o.Errorf("the log has %+v", sales)
	}
}

func testSeveralSchedulers(o *office) {
	for _, chip := range o.chips {
		o.want(Added, Edit{Action: Subscribe, Chip: chip, Package: "news", Term: Term{Until: o.in(1)}})
	}
	o.clock.Add(1)
	var ended atomic.Int64
	var programs sync.WaitGroup
	for range 4 {
		h := o.second()
		programs.Go(func() { ended.Add(int64(got(h.ApplyDue(o.Context())).Ended)) })
	}
	programs.Wait()
	if logged := len(o.entries(LogFilter{Action: "end"})); ended.Load() != int64(len(o.chips)) || logged != len(o.chips) {
		o.Errorf("ended %d and logged %d", ended.Load(), logged)
	}
}

func testRemovals(o *office) {
	o.want(Added, Edit{Action: Subscribe, Chip: o.chips[0], Package: "news"})
	o.want(Added, Edit{Action: Subscribe, Chip: o.chips[1], Package: "news", Term: Term{From: o.in(5)}})
	o.want(Added, Edit{Action: Subscribe, Chip: o.chips[2], Package: "sport", Term: Term{From: o.in(5)}})
	before := o.time()
	o.clock.Add(1)
	if removed := got(o.RemovePackage(o.Context(), "News")); removed != 2 {
		o.Errorf("removed %d", removed)
	}
	got(o.authority.Revoke(o.Context(), o.chips[2:3]))
	o.importBundle()
	o.clock.Add(5)
	if due := got(o.ApplyDue(o.Context())); due != (Due{}) {
		o.Errorf("what was removed came due: %+v", due)
	}
	o.wantHistory(o.chips[1], "entitle news added", "unentitle news removed with the package")
	o.wantHistory(o.chips[2], "entitle sport added", "shut out  removed")
	then, now := got(o.Report(o.Context(), before)), got(o.Report(o.Context(), o.time()))
	if then.Packages[1].Name != "news" || then.Cards != 1 || len(now.Packages) != 2 || now.Cards != 0 {
		o.Errorf("then %+v, now %+v", then, now)
	}
}
