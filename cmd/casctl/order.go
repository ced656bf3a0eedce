package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"runtime/debug"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/format/dates"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/sheet"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// An order is the edits that a command's arguments or its file ask for.
type order struct {
	chipList
	timeFlags
	// model is the edit of each chip, with what the command line gives for all of them.
	model       operator.Edit
	until       string // as it was typed
	skipUnknown bool

	list operator.List
	// remarks has the rows that were not taken as they stand, by what is to be said of them.
	remarks map[string]*store.Faults
}

// What may be said of a row.
const (
	rowLapsed     = "not granted, because the status says so"
	rowEnded      = "not granted, because the end has passed"
	rowEmpty      = "without a package"
	rowNoCustomer = "with a customer that cannot be a reference, which was not stored"
	rowDoubted    = "granted without regard to the column %.40q, which would be read under the heading until or status"
)

func (o *order) remark(text string, row sheet.Row) {
	if o.remarks[text] == nil {
		o.remarks[text] = new(store.Faults)
	}
	o.remarks[text].Add(&store.ItemError{Index: row.Line})
}

func (o *order) grants() bool {
	return o.model.Action == operator.Subscribe || o.model.Action == operator.Renew
}

// matches is true of a sync, for which a row that is left out is a cancellation.
func (o *order) matches() bool { return o.model.Action == operator.Subscribe }

func (o *order) columns() sheet.Options {
	switch {
	case o.grants():
		return sheet.Options{Packages: true, Customer: true, Action: true, Dates: &o.reader}
	case o.model.Action == operator.Unsubscribe:
		return sheet.Options{Packages: true, Action: true}
	}
	return sheet.Options{Customer: o.model.Action == operator.Refer}
}

// load reads the file, if there is one. If it has bad rows, a dry run finds those that
// the head-end would refuse, so that all are named at once.
func (o *order) load(c call, h *operator.Headend) error {
	if o.file == "" {
		return nil
	}
	debug.SetGCPercent(20) // a list is bytes without pointers, so to collect often costs little
	o.remarks = map[string]*store.Faults{}
	faults, err := o.eachRow(c, o.columns(), o.add)
	if err != nil || faults.Count == 0 {
		return err
	}
	dry := *h
	dry.DryRun = true
	_, err = dry.ApplyList(c.Context(), &o.list, o.options())
	if others, ok := errors.AsType[*store.Faults](err); ok {
		faults.Join(others)
	}
	return o.byLine(faults)
}

func (o *order) options() operator.ListOptions {
	return operator.ListOptions{Action: o.model.Action, Source: filepath.Base(inputName(o.file)), SkipUnknown: o.skipUnknown}
}

func (o *order) add(file *sheet.Sheet, row sheet.Row) error {
	e := o.model
	e.Chip, e.Customer = row.Chip, ""
	switch {
	case o.grants():
		return o.addGrant(file, row, e)
	case e.Action == operator.Unsubscribe && row.Action == sheet.Yes:
		return errors.New("the row's action is to grant; give such rows to casctl entitle")
	case e.Action == operator.Unsubscribe:
		return o.addPackages(row, e)
	case e.Action == operator.Refer && !file.HasCustomers():
		return errors.New("the customer is missing; put it under the heading customer")
	}
	e.Customer = row.Customer
	o.list.Add(operator.Item{Index: row.Line, Edit: e})
	return nil
}

func (o *order) addGrant(file *sheet.Sheet, row sheet.Row, e operator.Edit) error {
	e.Term = o.termOf(row)
	switch {
	case row.Action == sheet.No && !o.matches():
		return errors.New("the row's action is to remove; give such rows to casctl unentitle")
	case row.Action == sheet.No || row.Status == sheet.No:
		o.remark(rowLapsed, row)
		return nil
	}
	if err := e.Term.Check(); err != nil {
		return err
	}
	switch ended := !e.Term.Until.IsZero() && !e.Term.Until.After(o.reader.Now); {
	case ended:
		o.remark(rowEnded, row)
		if !o.matches() {
			return nil
		}
	case row.Doubt != "":
		o.remark(fmt.Sprintf(rowDoubted, row.Doubt), row)
	}
	if o.matches() && file.HasPackages() && len(row.Packages) == 0 {
		o.remark(rowEmpty, row)
	} else if err := o.addPackages(row, e); err != nil {
		return err
	}
	if customer := cmp.Or(row.Customer, o.model.Customer); operator.CheckCustomer(customer) != nil {
		o.remark(rowNoCustomer, row)
	} else if customer != "" {
		o.list.Add(operator.Item{Index: row.Line, Edit: operator.Edit{Action: operator.Refer, Chip: row.Chip, Customer: customer}})
	}
	return nil
}

// termOf takes from the command line what a row leaves open.
func (o *order) termOf(row sheet.Row) operator.Term {
	term := o.model.Term
	if !row.From.IsZero() && dates.IsLength(o.until) {
		reader := o.reader
		reader.Begun = row.From
		term.Until, _ = reader.End(o.until) // it has been read once
	}
	return operator.Term{From: firstSet(row.From, term.From), Until: firstSet(row.Until, term.Until)}
}

func firstSet(t, otherwise time.Time) time.Time {
	if t.IsZero() {
		return otherwise
	}
	return t
}

func (o *order) addPackages(row sheet.Row, e operator.Edit) error {
	onCommandLine := o.model.Package
	if len(row.Packages) == 0 && onCommandLine == "" {
		return errors.New("the package is missing; put it in the second column or under the heading package, or give it on the command line")
	}
	if len(row.Packages) == 0 {
		row.Packages = []string{onCommandLine}
	}
	for _, e.Package = range row.Packages {
		if onCommandLine != "" && !operator.SamePackage(e.Package, onCommandLine) {
			return fmt.Errorf("the row names the package %.70q and the command line %.70q; leave one out", e.Package, onCommandLine)
		}
		o.list.Add(operator.Item{Index: row.Line, Edit: e})
	}
	return nil
}

// apply makes the edits. Those of the command line go into the log one by one, and a file as a list.
func (o *order) apply(c call, h *operator.Headend) (tally operator.Tally, err error) {
	if o.file != "" {
		tally, err = h.ApplyList(c.Context(), &o.list, o.options())
		return tally, o.byLine(err)
	}
	var edits []operator.Edit
	for _, chip := range o.ids() {
		e := o.model
		e.Chip = chip
		if edits = append(edits, e); o.grants() && e.Customer != "" {
			edits = append(edits, operator.Edit{Action: operator.Refer, Chip: chip, Customer: e.Customer})
		}
	}
	outcomes, err := h.Apply(c.Context(), edits...)
	for i, outcome := range outcomes {
		tally.Add(edits[i], outcome)
	}
	if faults, ok := errors.AsType[*store.Faults](err); ok && len(o.rows) == 1 {
		return tally, faults.Items[0]
	}
	return tally, o.byLine(err)
}

// warnOfOmissions says which rows had no effect, although the file was taken.
func (o *order) warnOfOmissions(c call, tally operator.Tally) {
	for _, text := range slices.Sorted(maps.Keys(o.remarks)) {
		rows := o.remarks[text]
		c.warn("%s: %s %s: %s", inputName(o.file), human.Counted(rows.Count, "row"), text, linesOf(rows))
	}
	if tally.Skipped.Count > 0 {
		c.warn("%s: skipped %s: %s", inputName(o.file), human.Counted(tally.Skipped.Count, "row"), o.word(&tally.Skipped))
	}
}

// run completes a command that makes an order. A description's first word has two tenses.
func (o *order) run(describe func(operator.Tally) (rest string, takes bool), present, past string) func(call, *operator.Headend) error {
	return func(c call, h *operator.Headend) error {
		if err := o.load(c, h); err != nil {
			return err
		}
		tally, done, err := rehearse(c, h, func(h *operator.Headend) (operator.Tally, error) { return o.apply(c, h) }, func(t operator.Tally) plan {
			rest, takes := describe(t)
			return plan{present + " " + rest, takes}
		})
		if err != nil {
			return err
		}
		if o.warnOfOmissions(c, tally); done {
			rest, _ := describe(tally)
			c.say("%s %s", past, rest)
		}
		return nil
	}
}

// besides adds a count to an outcome, unless it is zero.
func besides(what string, count int) string {
	if count == 0 {
		return ""
	}
	return "; " + what + ": " + human.Count(uint64(count))
}
