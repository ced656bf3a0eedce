package inspect

import (
	"fmt"
	"slices"
	"strings"

	"github.com/keyladder/keyladder/internal/message/human"
)

// The phrases that the text and the page share.

func rate(bitsPerSecond int64) string {
	switch {
	case bitsPerSecond == 0:
		return "-"
	case bitsPerSecond < 10_000:
		return fmt.Sprintf("%.1f kbit/s", float64(bitsPerSecond)/1e3)
	}
	return human.Bitrate(float64(bitsPerSecond))
}

func hex16(id uint16) string { return fmt.Sprintf("0x%04X", id) }

// Summary gives the stream's size in words.
func (r *Report) Summary() string {
	parts := []string{fmt.Sprintf("%s of %d bytes", human.Counted(r.Packets, "packet"), r.PacketSize)}
	if r.Duration > 0 {
		parts = append(parts, r.Duration.String(), rate(r.Bitrate))
	}
	parts = append(parts, human.Counted(len(r.Services), "service"))
	if r.Network != "" {
		parts = append(parts, "network "+human.Safe(r.Network))
	}
	return strings.Join(parts, ", ")
}

// Tally counts the findings in words.
func (r *Report) Tally() string {
	counts := map[Severity]uint64{}
	for _, f := range r.Findings {
		counts[f.Severity]++
	}
	var parts []string
	for _, severity := range severities {
		if counts[severity] > 0 {
			parts = append(parts, human.Counted(counts[severity], string(severity)))
		}
	}
	if parts == nil {
		return "none"
	}
	return strings.Join(parts, ", ")
}

// Condition gives the service's state in words.
func (v Service) Condition() string {
	words := string(v.State)
	switch v.State {
	case NoPMT:
		words = "no PMT"
	case Absent:
		words = "no packets"
	case Mixed:
		words = "partly scrambled"
	}
	if v.Algorithm != "" {
		words += " with " + v.Algorithm
	}
	if v.Removed {
		words += ", no longer in the PAT"
	}
	return words
}

// Detail gives the codec and the language.
func (c Component) Detail() string { return strings.TrimSpace(c.Codec + " " + c.Language) }

// Contents tells what came on the PID.
func (e ECMStream) Contents() string {
	words := fmt.Sprintf("%s, %s different", human.Counted(e.Sections, "section"), human.Count(e.Distinct))
	if e.Interval != nil {
		words += ", one every " + e.Interval.Mean.String()
	}
	if n := len(e.ECMs); n > 0 && e.ECMs[n-1].BISSCA != nil {
		words += ", " + e.ECMs[n-1].BISSCA.String()
	}
	return words
}

// Contents tells what came on the PID.
func (m EMMStream) Contents() string {
	words := human.Counted(m.Sections, "section")
	if m.Headend != "" {
		words += fmt.Sprintf(": %s sender-keys, %s pairing, %s package-key", human.Count(m.SenderKeys), human.Count(m.Pairings), human.Count(m.PackageKeys))
	}
	if m.BISSCA != nil {
		words += ": " + m.BISSCA.String()
	}
	return words
}

// Label names the rule, and its number in TR 101 290 if it has one.
func (r Rule) Label() string {
	if r.TR101290 == "" {
		return r.Code
	}
	return r.Code + ", TR 101 290 " + r.TR101290
}

// A carrier is a row of a CA system's table.
type carrier struct {
	Carriage
	Kind, Contents string
}

func (r *Report) carriers(system CASystem) []carrier {
	var rows []carrier
	for _, e := range r.ECMStreams {
		if slices.Contains(system.ECMPIDs, e.PID) {
			rows = append(rows, carrier{e.Carriage, "ECM", e.Contents()})
		}
	}
	for _, m := range r.EMMStreams {
		if slices.Contains(system.EMMPIDs, m.PID) {
			rows = append(rows, carrier{m.Carriage, "EMM", m.Contents()})
		}
	}
	return rows
}
