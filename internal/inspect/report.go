package inspect

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"unicode"

	"github.com/keyladder/keyladder/ts"
)

// format is raised only if a field of the JSON changes its meaning.
const format = 1

// A Report is all that was learned about a stream. Its JSON form is described in
// docs/inspect.md and promised to scripts. Bitrates are in bit/s, and 0 if the
// stream tells no time.
type Report struct {
	Format     int         `json:"format"`
	Input      string      `json:"input"`
	Network    string      `json:"network,omitempty"`
	PacketSize int         `json:"packet_size"`
	Packets    uint64      `json:"packets"`
	Duration   Seconds     `json:"duration"`
	Bitrate    int64       `json:"bitrate"`
	Services   []Service   `json:"services"`
	CASystems  []CASystem  `json:"ca_systems"`
	ECMStreams []ECMStream `json:"ecm_streams"`
	EMMStreams []EMMStream `json:"emm_streams"`
	PIDs       []PID       `json:"pids"`
	Findings   []Finding   `json:"findings"`

	timeline timeline
}

// State tells how much of a service or a component is scrambled.
type State string

// The states. Only a service can be NoPMT.
const (
	Clear     State = "clear"
	Scrambled State = "scrambled"
	Mixed     State = "mixed"
	Absent    State = "absent"
	NoPMT     State = "no_pmt"
)

// A Service is a program of the PAT, as its latest PMT describes it.
type Service struct {
	ID         uint16      `json:"id"`
	Name       string      `json:"name"`
	Provider   string      `json:"provider"`
	PMTPID     ts.PID      `json:"pmt_pid"`
	State      State       `json:"state"`
	Removed    bool        `json:"removed,omitempty"`
	FreeCAMode *bool       `json:"free_ca_mode,omitempty"`
	Algorithm  string      `json:"algorithm,omitempty"`
	CASystems  []uint16    `json:"ca_systems"`
	ECMPIDs    []ts.PID    `json:"ecm_pids"`
	Components []Component `json:"components"`

	// These are read off the component with the most scrambled packets.
	KeyChanges   uint64   `json:"key_changes"`
	CryptoPeriod *Spread  `json:"crypto_period,omitempty"`
	ECMLead      *Spread  `json:"ecm_lead,omitempty"`
	Periods      []Period `json:"periods"`

	Ladder *Ladder `json:"ladder,omitempty"`
}

// A Component is one elementary stream of a service.
type Component struct {
	PID        ts.PID `json:"pid"`
	StreamType uint8  `json:"stream_type"`
	Kind       string `json:"kind"`
	Codec      string `json:"codec"`
	Language   string `json:"language,omitempty"`
	State      State  `json:"state"`
	Traffic
}

// Traffic counts the packets of a PID. Those with no payload to scramble are in the total only.
type Traffic struct {
	Packets uint64 `json:"packets"`
	Clear   uint64 `json:"clear_packets"`
	Even    uint64 `json:"even_packets"`
	Odd     uint64 `json:"odd_packets"`
	Bitrate int64  `json:"bitrate"`
}

// A Period is a run of packets under one key.
type Period struct {
	Start  Seconds `json:"start"`
	End    Seconds `json:"end"`
	Parity string  `json:"parity"`
	Leads  []Lead  `json:"ecm_leads,omitempty"`
}

// A Lead tells how long before a key change the ECM for the new key first came.
type Lead struct {
	PID     ts.PID  `json:"pid"`
	Lead    Seconds `json:"lead"`
	AtLeast bool    `json:"at_least,omitempty"` // the ECM was on air when the inspection began
	Missing bool    `json:"missing,omitempty"`
}

// A CASystem is a CA_system_id that a PMT or the CAT names.
type CASystem struct {
	ID      uint16   `json:"id"`
	Name    string   `json:"name"`
	ECMPIDs []ts.PID `json:"ecm_pids"`
	EMMPIDs []ts.PID `json:"emm_pids"`
}

// Carriage is what ECM and EMM streams have in common.
type Carriage struct {
	PID      ts.PID `json:"pid"`
	SystemID uint16 `json:"ca_system_id"`
	Headend  string `json:"headend,omitempty"`
	Sections uint64 `json:"sections"`
	Bitrate  int64  `json:"bitrate"`
}

// An ECMStream is a PID that a PMT names for ECMs.
type ECMStream struct {
	Carriage
	Services []uint16 `json:"services"`
	Distinct uint64   `json:"distinct"`
	Interval *Spread  `json:"interval,omitempty"`
	ECMs     []ECM    `json:"ecms"`
}

// An ECM is a section that differs from the one before it.
type ECM struct {
	Time    Seconds `json:"time"`
	TableID uint8   `json:"table_id"`
	Size    int     `json:"size"`
	*ECMHeader
	BISSCA *BISSCAHeader `json:"biss_ca,omitempty"`
}

// An ECMHeader is what anyone can read in one of Keyladder's ECMs.
type ECMHeader struct {
	Period     uint32       `json:"period"`
	Algorithm  string       `json:"algorithm"`
	SenderSets [2]string    `json:"sender_sets"`
	Keys       []PackageKey `json:"package_keys"`
	Signatures int          `json:"signatures"`
}

// A PackageKey names a key, and holds nothing of it.
type PackageKey struct {
	Package uint16 `json:"package"`
	Epoch   uint32 `json:"epoch"`
}

// An EMMStream is a PID that the CAT names. Only Keyladder's EMMs are counted by kind.
type EMMStream struct {
	Carriage
	SenderKeys  uint64 `json:"sender_keys"`
	Pairings    uint64 `json:"pairings"`
	PackageKeys uint64 `json:"package_keys"`
	// StrictPairings are those of Pairings that make their card ask for signed ECMs.
	StrictPairings uint64 `json:"strict_pairings"`

	BISSCA *BISSCAReceivers `json:"biss_ca,omitempty"`
}

// A PID is one that had packets.
type PID struct {
	PID ts.PID `json:"pid"`
	Use string `json:"use"`
	Traffic
}

// WriteJSON writes the report for scripts.
func (r *Report) WriteJSON(w io.Writer) error {
	object, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	// JSON allows these as they are, but a terminal would obey them.
	var out strings.Builder
	for _, c := range string(object) {
		if c >= '\x7F' && unicode.In(c, unicode.Cc, unicode.Bidi_Control) {
			fmt.Fprintf(&out, `\u%04x`, c)
		} else {
			out.WriteRune(c)
		}
	}
	_, err = fmt.Fprintln(w, out.String())
	return err
}
