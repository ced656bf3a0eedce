package main

import (
	"errors"
	"math"
	"strings"

	"github.com/spf13/pflag"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/ts"
)

// ownPIDs are the PIDs that the user has set for ECMs and EMMs.
type ownPIDs struct{ ecms, emms pidsByID }

func (o *ownPIDs) addFlags(flags *pflag.FlagSet) {
	o.ecms, o.emms = pidsByID{}, pidsByID{}
	flags.Var(o.ecms, "ecm-pid", "send ECMs from this `PID` up, or with SERVICE=PID those of one service; may be repeated")
	flags.Var(o.emms, "emm-pid", "send EMMs from this `PID` up, or with SYSTEM=PID those of one CA system; may be repeated")
}

type pidsByID map[uint16]ts.PID

func (m pidsByID) Set(list string) error {
	for entry := range strings.SplitSeq(list, ",") {
		id := uint32(scramble.AnyID)
		if text, rest, hasID := strings.Cut(entry, "="); hasID {
			var ok bool
			if id, ok = human.ParseNumber(text); !ok || id == scramble.AnyID || id > math.MaxUint16 {
				return errors.New("give an id from 1 to 65535 before the =, as in 0x0101=0x500")
			}
			entry = rest
		}
		var pids pidList
		if err := pids.Set(entry); err != nil {
			return err
		}
		if _, twice := m[uint16(id)]; twice {
			return errors.New("give one PID for all, and one for each ID=PID")
		}
		m[uint16(id)] = pids[0]
	}
	return nil
}

func (pidsByID) String() string { return "" }
func (pidsByID) Type() string   { return "PID" }
