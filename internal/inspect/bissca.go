package inspect

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/keyladder/keyladder/internal/ca/bissca"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/ts"
)

// A BISSCAHeader is what anyone can read in a BISS-CA ECM.
type BISSCAHeader struct {
	bissca.Session
	Version    uint8  `json:"version"`
	SessionKey string `json:"session_key"` // its parity
}

// BISSCAReceivers is whom the latest BISS-CA EMMs on a PID entitle.
type BISSCAReceivers struct {
	bissca.Session
	EKIDs []string `json:"ekids"`

	// lists holds the EKIDs of each section, by table_id and section_number.
	lists map[[2]uint8][]string
}

func (in *inspector) readBISSCAECM(s *pidState, section ts.Section) *BISSCAHeader {
	e, err := bissca.ParseECM(section)
	if err != nil {
		in.raise(malformedECM, onPID(s.id), "%v", err)
		return nil
	}
	return &BISSCAHeader{e.Session, e.Version, [...]string{"even", "odd"}[e.KeyParity]}
}

func (in *inspector) readBISSCAEMM(s *pidState, section ts.Section) {
	m, err := bissca.ParseEMM(section)
	if err != nil {
		in.raise(malformedEMM, onPID(s.id), "%v", err)
		return
	}
	if s.emm.BISSCA == nil || s.emm.BISSCA.Session != m.Session {
		s.emm.BISSCA = &BISSCAReceivers{Session: m.Session, lists: map[[2]uint8][]string{}}
	}
	lists := s.emm.BISSCA.lists
	maps.DeleteFunc(lists, func(at [2]uint8, _ []string) bool { return m.Displaces(at[0], at[1]) })
	for _, entry := range m.Entries {
		at := [2]uint8{m.Table, m.Number}
		lists[at] = append(lists[at], entry.Receiver.String())
	}
}

// conclude fills in EKIDs. It may be called on nil.
func (r *BISSCAReceivers) conclude() {
	if r == nil {
		return
	}
	r.EKIDs = []string{}
	for _, list := range r.lists {
		r.EKIDs = append(r.EKIDs, list...)
	}
	slices.Sort(r.EKIDs)
	r.EKIDs = slices.Compact(r.EKIDs)
}

func (r *BISSCAReceivers) String() string {
	return strings.TrimSpace(fmt.Sprintf("%v, for %s %s", r.Session, human.Counted(len(r.EKIDs), "receiver"), strings.Join(r.EKIDs, " ")))
}
