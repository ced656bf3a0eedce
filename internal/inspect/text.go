package inspect

import (
	"bufio"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/keyladder/keyladder/internal/message/human"
)

// WriteText writes the report for a terminal.
func (r *Report) WriteText(w io.Writer) error {
	// The buffer keeps the first error of any write for the last Flush.
	buffer := bufio.NewWriter(w)
	out := tabwriter.NewWriter(buffer, 0, 0, 2, ' ', 0)
	fmt.Fprintf(out, "%s: %s\n", human.Safe(r.Input), r.Summary())
	for _, v := range r.Services {
		writeService(out, v)
	}
	if len(r.Services) == 0 {
		fmt.Fprintln(out, "\nPIDs")
		for _, p := range r.PIDs {
			fmt.Fprintf(out, "  %v\t%s\t%s\t%s\n", p.PID, p.Use, p.state(), human.Counted(p.Packets, "packet"))
		}
	}
	for _, system := range r.CASystems {
		fmt.Fprintf(out, "\nCA system %s %s\n", hex16(system.ID), system.Name)
		for _, c := range r.carriers(system) {
			fmt.Fprintf(out, "  %v\t%s\t%s\t%s\n", c.PID, c.Kind, rate(c.Bitrate), c.Contents)
		}
	}
	fmt.Fprintf(out, "\nFindings: %s\n", r.Tally())
	for _, n := range r.notices() {
		writeNotice(out, n)
	}
	if err := out.Flush(); err != nil {
		return err
	}
	return buffer.Flush()
}

func writeNotice(out io.Writer, n *notice) {
	fmt.Fprintf(out, "  %s\t%s: %s\n\t%s (%s)", n.Severity, n.Where(), human.Safe(n.Message), n.When, n.Label())
	joint := " in"
	for _, v := range n.Services {
		fmt.Fprintf(out, "%s %s", joint, human.Safe(v.Title()))
		joint = ","
	}
	fmt.Fprintln(out)
}

func writeService(out io.Writer, v Service) {
	fmt.Fprintf(out, "\nService %s", hex16(v.ID))
	if v.Name != "" {
		fmt.Fprintf(out, ` "%s"`, human.Safe(v.Name))
	}
	if v.Provider != "" {
		fmt.Fprintf(out, ` from "%s"`, human.Safe(v.Provider))
	}
	fmt.Fprintf(out, ": %s\n", v.Condition())
	for _, c := range v.Components {
		fmt.Fprintf(out, "  %v\t%s\t%s\t%s\t%s\n", c.PID, c.Kind, human.Safe(c.Detail()), c.State, rate(c.Bitrate))
	}
	if len(v.Periods) > 0 {
		fmt.Fprintf(out, "  %s", human.Counted(v.KeyChanges, "key change"))
		if v.CryptoPeriod != nil {
			fmt.Fprintf(out, ", crypto-period %v", v.CryptoPeriod)
		}
		if v.ECMLead != nil {
			fmt.Fprintf(out, ", ECM lead %v", v.ECMLead)
		}
		joint := ", ECMs on"
		for _, id := range v.ECMPIDs {
			fmt.Fprintf(out, "%s %v", joint, id)
			joint = " and"
		}
		fmt.Fprintln(out)
	}
	if v.Ladder != nil {
		writeLadder(out, v.Ladder)
	}
}

func writeLadder(out io.Writer, l *Ladder) {
	if l.OK {
		fmt.Fprintf(out, "  The decoder gets its first key at %v:\n", l.Time)
	} else {
		fmt.Fprintf(out, "  The decoder fails at %v:\n", l.Time)
	}
	for _, step := range l.Steps {
		if step.OK {
			fmt.Fprintf(out, "    ok\t%s\n", step.Name)
		} else {
			fmt.Fprintf(out, "    FAILED\t%s: %s\n", step.Name, human.Safe(step.Problem))
		}
	}
}
