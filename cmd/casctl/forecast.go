package main

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
)

// foreseeing makes a command say about when its change will have taken effect.
func foreseeing(run func(call, *operator.Headend) error) func(call, *operator.Headend) error {
	return func(c call, h *operator.Headend) error {
		var last *operator.Forecast
		h.Foresee = func(f operator.Forecast) {
			// At once, so that it comes ahead of the question whether to go on.
			if last == nil && f.Emergency && f.Blackout > 0 {
				c.warn("with --emergency, paying viewers are dark for up to %s", about(f.Blackout))
			}
			last = &f
		}
		if err := run(c, h); err != nil || last == nil {
			return err
		}
		for _, line := range describeForecast(*last, c.Flags().Lookup("emergency") != nil) {
			c.say("%s", line)
		}
		return nil
	}
}

func describeForecast(f operator.Forecast, mayHurry bool) (lines []string) {
	switch {
	case f.Emergency:
		lines = append(lines, "running scramblers switch to the new keys at once")
	case f.KeysChanged:
		line := "running scramblers announce new keys first, so the old ones open nothing after about " + about(f.InEffect)
		if mayHurry {
			line += "; --emergency would be at once, and leave paying viewers dark for up to " + about(f.Blackout)
		}
		lines = append(lines, line)
	}
	if f.SenderRetired > 0 {
		lines = append(lines, "the old sender key stays on air for up to "+about(f.SenderRetired)+", until every pairing has gone out twice")
	}
	if f.Picture > 0 {
		lines = append(lines, "a decoder that is switched on has its keys within about "+about(f.Picture))
	}
	return lines
}

// about rounds up, to no more digits than an estimate deserves.
func about(s operator.Seconds) string {
	switch {
	case s < 100:
		return fmt.Sprintf("%.0f s", max(math.Ceil(float64(s)), 1))
	case s < 100*60:
		return fmt.Sprintf("%.0f min", math.Ceil(float64(s)/60))
	}
	return fmt.Sprintf("%.0f h", math.Ceil(float64(s)/3600))
}

// outlookRows are the part of casctl headend status that says what is on air.
func outlookRows(o operator.Outlook) [][]string {
	rows := [][]string{
		{"key changes", describePace(o)},
		{"one pass", fmt.Sprintf("%s for all package keys, %s for all pairings", about(o.KeysPass), about(o.PairingsPass))},
	}
	for _, key := range o.WaitingKeys {
		rows = append(rows, []string{"waiting key", fmt.Sprintf("%s: epoch %d, in effect in about %s", key.Package, key.Epoch, about(key.InEffect))})
	}
	for _, s := range o.Scramblers {
		rows = append(rows, []string{"scrambler", fmt.Sprintf("%s, at %s: %s", human.Safe(cmp.Or(s.Name, "(no name)")), s.Reported.Format(time.RFC3339), describeReport(s))})
	}
	return rows
}

func describeReport(s operator.ScramblerReport) string {
	var older []string
	if len(s.OlderKeys) > 0 {
		older = append(older, "an older key of "+strings.Join(s.OlderKeys, ", "))
	}
	if s.OlderSender {
		older = append(older, "an older sender key")
	}
	if older == nil {
		return "has only the newest keys on air"
	}
	return "still has on air " + strings.Join(older, " and ")
}
