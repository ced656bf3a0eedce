// Package tstest builds and reads transport streams for tests and benchmarks.
package tstest

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/keyladder/keyladder/ts"
)

// Stream types of components.
const (
	H264       = 0x1B
	MPEGAudio  = 0x03
	PrivatePES = 0x06
	SCTE35     = 0x86
)

// A Service is a PMT with its PID and its name in DVB's encoding.
type Service struct {
	ts.PMT
	PID     ts.PID
	Name    string
	Version uint8
}

// TV returns service id with its PMT on base, video and PCR on base+1 and audio on base+2.
func TV(id uint16, base ts.PID) Service {
	return Service{PID: base, PMT: ts.PMT{ServiceID: id, PCRPID: base + 1, Components: []ts.Component{
		{Type: H264, PID: base + 1}, {Type: MPEGAudio, PID: base + 2},
	}}}
}

// Section builds a section in the long form, and panics if it is too long.
func Section(tableID uint8, extension uint16, version uint8, body []byte) ts.Section {
	s, err := ts.NewSection(tableID, extension, version, body)
	if err != nil {
		panic(err)
	}
	return s
}

func appendField(b []byte, reserved uint16, value int) []byte {
	return binary.BigEndian.AppendUint16(b, reserved|uint16(value))
}

func appendLoop(b []byte, reserved uint16, loop []byte) []byte {
	return append(appendField(b, reserved, len(loop)), loop...)
}

// Section returns the service's PMT.
func (s Service) Section() ts.Section {
	body := appendLoop(appendField(nil, 0xE000, int(s.PCRPID)), 0xF000, s.Descriptors)
	for _, c := range s.Components {
		body = appendLoop(appendField(append(body, c.Type), 0xE000, int(c.PID)), 0xF000, c.Descriptors)
	}
	return Section(ts.TablePMT, s.ServiceID, s.Version, body)
}

// PAT returns a PAT that lists up to 253 services.
func PAT(version uint8, services ...Service) ts.Section {
	var body []byte
	for _, s := range services {
		body = appendField(appendField(body, 0, int(s.ServiceID)), 0xE000, int(s.PID))
	}
	return Section(ts.TablePAT, 1, version, body)
}

// SDT returns an SDT that names the services and calls them free to air.
func SDT(services ...Service) ts.Section {
	body := []byte{0xFF, 0x01, 0xFF}
	for _, s := range services {
		descriptor := append([]byte{0x48, byte(3 + len(s.Name)), 1, 0, byte(len(s.Name))}, s.Name...)
		body = appendLoop(append(appendField(body, 0, int(s.ServiceID)), 0xFC), 0x8000, descriptor)
	}
	return Section(0x42, 1, 0, body)
}

// A Builder writes a stream with correct continuity counters and seeded payloads.
// The zero value is ready for use.
type Builder struct {
	Bytes      []byte
	Services   []Service // what Tables and Play write
	PATVersion uint8
	Ticks      uint64 // the time that PCRs and PES headers carry
	Nulls      int    // null packets in each frame
	NoPCR      bool

	frames     int
	continuity [ts.NullPID + 1]uint8
	random     *rand.ChaCha8
}

// Packet writes one packet. The adaptation field, which starts with its flags,
// is stuffed so that payload ends the packet.
func (b *Builder) Packet(pid ts.PID, unitStart bool, adaptation, payload []byte) ts.Packet {
	start := len(b.Bytes)
	b.Bytes = append(b.Bytes, ts.SyncByte, byte(pid>>8), byte(pid), 0)
	if room := ts.PacketSize - 4 - len(payload); room > 0 {
		b.Bytes[start+3] |= 0x20
		if adaptation == nil && room > 1 {
			adaptation = []byte{0}
		}
		b.Bytes = append(append(b.Bytes, byte(room-1)), adaptation...)
		b.Bytes = append(b.Bytes, bytes.Repeat([]byte{0xFF}, room-1-len(adaptation))...)
	}
	b.Bytes = append(b.Bytes, payload...)
	p := ts.Packet(b.Bytes[start:])
	if unitStart {
		p[1] |= 0x40
	}
	if len(payload) > 0 {
		p[3] |= 0x10
		b.continuity[pid]++
	}
	p.SetContinuity(b.continuity[pid])
	return p
}

// Sections writes sections end to end.
func (b *Builder) Sections(pid ts.PID, sections ...[]byte) {
	for p := range Packets(ts.AppendSections(nil, pid, sections...)) {
		b.Packet(pid, p.UnitStart(), nil, p.Payload())
	}
}

// Random returns n seeded bytes.
func (b *Builder) Random(n int) []byte {
	if b.random == nil {
		b.random = rand.NewChaCha8([32]byte{})
	}
	data := make([]byte, n)
	_, _ = b.random.Read(data) // never fails
	return data
}

// PCRField returns an adaptation field that holds the present time.
func (b *Builder) PCRField() []byte { return PCRField(b.Ticks) }

// PCRField returns an adaptation field that holds a PCR.
func PCRField(ticks uint64) []byte {
	base, extension := ticks%ts.PCRCycle/300, ticks%300
	return binary.BigEndian.AppendUint64(nil, 0x10<<56|base<<23|0x3F<<17|extension<<8)[:7]
}

// PES writes a PES packet with a time stamp that fills count packets.
func (b *Builder) PES(pid ts.PID, streamID uint8, adaptation []byte, count int) {
	t := b.Ticks % ts.PCRCycle / 300
	first := b.Random(170)
	copy(first, []byte{0, 0, 1, streamID, 0, 0, 0x80, 0x80, 5,
		0x21 | byte(t>>30)<<1, byte(t >> 22), byte(t>>15)<<1 | 1, byte(t >> 7), byte(t)<<1 | 1, 0xFF, 0xF1})
	b.Packet(pid, true, adaptation, first)
	for range count - 1 {
		b.Packet(pid, false, nil, b.Random(184))
	}
}

// Null writes count null packets.
func (b *Builder) Null(count int) {
	for range count {
		b.Packet(ts.NullPID, false, nil, bytes.Repeat([]byte{0xFF}, 184))
	}
}

// Tables writes the PAT, the PMTs and, if a service has a name, the SDT.
func (b *Builder) Tables() {
	b.Sections(ts.PATPID, PAT(b.PATVersion, b.Services...))
	named := false
	for _, s := range b.Services {
		b.Sections(s.PID, s.Section())
		named = named || s.Name != ""
	}
	if named {
		b.Sections(ts.SDTPID, SDT(b.Services...))
	}
}

// FrameTime is the stream time that one Frame takes.
const FrameTime = 20 * time.Millisecond

// Frame writes a PES packet or a section on every component, then null packets.
func (b *Builder) Frame() {
	var clocks, written [ts.NullPID + 1]bool
	for _, s := range b.Services {
		clocks[s.PCRPID] = !b.NoPCR
	}
	for _, s := range b.Services {
		for _, c := range s.Components {
			if written[c.PID] {
				continue
			}
			written[c.PID] = true
			var adaptation []byte
			if clocks[c.PID] {
				adaptation = b.PCRField()
			}
			switch c.Type {
			case H264:
				b.PES(c.PID, 0xE0, adaptation, 4)
			case MPEGAudio:
				b.PES(c.PID, 0xC0, adaptation, 1)
			case SCTE35:
				b.Sections(c.PID, Section(0xFC, 0, 0, b.Random(20)))
			default:
				b.PES(c.PID, 0xBD, adaptation, 1)
			}
		}
	}
	b.Null(b.Nulls)
	b.Ticks += uint64(FrameTime * ts.PCRRate / time.Second)
}

// Play writes frames for d, with the tables every 100 ms, and returns the whole stream.
func (b *Builder) Play(d time.Duration) []byte {
	for range d / FrameTime {
		if b.frames%5 == 0 {
			b.Tables()
		}
		b.frames++
		b.Frame()
	}
	return b.Bytes
}
