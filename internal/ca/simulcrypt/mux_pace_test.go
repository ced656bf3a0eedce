package simulcrypt

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"log/slog"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

// pacedEMMG sends exactly its grant, and measures when each EMM leaves the scrambler.
type pacedEMMG struct {
	t              *testing.T
	source         *emmSource
	kbps, size     int
	inPackets      bool
	input          tstest.Builder
	began          time.Time
	unsent         []byte
	sentBytes      int
	made, aired    int
	completeAt     []int // the count of bytes that completes each EMM
	sentAt         []time.Time
	assembler      ts.Assembler
	slowest        time.Duration
	packetsOnAir   int
	streamPosition int
}

func (g *pacedEMMG) makeEMMs() {
	var sections [][]byte
	for range 500 {
		section := binary.BigEndian.AppendUint16([]byte{0x82}, 0x7000|uint16(g.size-3))
		section = binary.BigEndian.AppendUint32(section, uint32(g.made))
		sections, g.made = append(sections, append(section, make([]byte, g.size-len(section))...)), g.made+1
	}
	if !g.inPackets {
		for _, section := range sections {
			g.unsent = append(g.unsent, section...)
			g.completeAt = append(g.completeAt, g.sentBytes+len(g.unsent))
		}
		return
	}
	var assembler ts.Assembler
	for p := range slices.Chunk(ts.AppendSections(nil, ts.NullPID, sections...), ts.PacketSize) {
		g.unsent = append(g.unsent, p...)
		assembler.Push(p, func(ts.Section) { g.completeAt = append(g.completeAt, g.sentBytes+len(g.unsent)) })
	}
}

// Read gives a frame in real time, and sends the EMMs that are due by then.
func (g *pacedEMMG) Read(p []byte) (int, error) {
	time.Sleep(tstest.FrameTime)
	unit := map[bool]int{false: g.size, true: ts.PacketSize}[g.inPackets]
	for g.sentBytes+unit <= int(min(time.Since(g.began), pacedTime).Milliseconds())*g.kbps/8 {
		if len(g.unsent) == 0 {
			g.makeEMMs()
		}
		if err := g.source.take(wire.Message{Params: []wire.Param{wire.Bytes(wire.Datagram, g.unsent[:unit])}}); err != nil {
			g.t.Error(err)
		}
		g.unsent, g.sentBytes = g.unsent[unit:], g.sentBytes+unit
		for len(g.sentAt) < len(g.completeAt) && g.completeAt[len(g.sentAt)] <= g.sentBytes {
			g.sentAt = append(g.sentAt, time.Now())
		}
	}
	if time.Since(g.began) < pacedTime+time.Second {
		g.input.Play(tstest.FrameTime)
	}
	n, err := bytes.NewReader(g.input.Bytes[g.streamPosition:]).Read(p)
	g.streamPosition += n
	return n, err
}

func (g *pacedEMMG) Write(packets []byte) (int, error) {
	for p := range tstest.Packets(packets) {
		if pid := p.PID(); pid < 0x200 || pid == ts.NullPID {
			continue
		}
		g.packetsOnAir++
		g.assembler.Push(p, func(s ts.Section) {
			if number := int(binary.BigEndian.Uint32(s[3:])); number != g.aired {
				g.t.Errorf("EMM %d follows %d others", number, g.aired)
			}
			g.slowest, g.aired = max(g.slowest, time.Since(g.sentAt[g.aired])), g.aired+1
		})
	}
	return len(packets), nil
}

const pacedTime = 15 * time.Second

func TestAnEMMGThatSendsItsGrantLosesNothing(t *testing.T) {
	for _, g := range []*pacedEMMG{
		{kbps: 100, size: 100, inPackets: true},
		{kbps: 100, size: 100},
		{kbps: 20, size: 30},
		{kbps: 500, size: 190, inPackets: true},
		{kbps: 500, size: 1000},
	} {
		t.Run(fmt.Sprint(g.kbps, g.size, g.inPackets), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				g.t, g.began, g.source = t, time.Now(), newEMMSource(dataName{}, uint16(g.kbps), slog.New(slog.DiscardHandler))
				g.input = tstest.Builder{Services: []tstest.Service{tstest.TV(1, 0x100)}, Nulls: 12}
				sources := []ca.EMMSource{g.source}
				scrambler, err := scramble.New(scramble.Config{FixedCW: make([]byte, 8), Threads: 1, EMMSources: func() []ca.EMMSource { return sources }})
				if err == nil {
					err = scrambler.Run(t.Context(), g, g)
				}
				cost := float64(g.packetsOnAir*ts.PacketSize) / float64(g.sentBytes)
				if err != nil || g.aired != len(g.sentAt) || g.aired == 0 || g.slowest >= 300*time.Millisecond || cost > 1.05 {
					t.Errorf("%d of %d EMMs are on air within %v, at %.2f times the grant; error: %v", g.aired, len(g.sentAt), g.slowest, cost, err)
				}
				t.Log(g.slowest, cost)
			})
		})
	}
}
