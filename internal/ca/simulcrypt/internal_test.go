package simulcrypt

import (
	"bytes"
	"log/slog"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// FuzzParameters gives one message to everything that reads a peer's parameters.
func FuzzParameters(f *testing.F) {
	senders := []klad.SenderKey{{1}, {2}}
	provision := []wire.Param{wire.Uint16(wire.CPNumber, 7), servicesParam([]uint16{1, 2})}
	for _, number := range []uint32{7, 8} {
		provision = append(provision, periodParams(ca.Period{Number: number, Algorithm: klad.CISSA, Senders: senders})...)
	}
	section := []byte{0x82, 0x70, 2, 1, 2}
	for _, params := range [][]wire.Param{
		provision,
		append(ladderStatus{senders: senders}.params(), wire.Uint8(wire.LeadCW, 1), wire.Uint8(wire.CWPerMessage, 2)),
		{wire.Bytes(wire.Datagram, section), wire.Bytes(wire.ECMDatagram, section)},
		{wire.Bytes(wire.Datagram, ts.AppendSections(nil, ts.NullPID, section))},
	} {
		data, err := wire.Message{Version: wire.Version3, Params: params}.Marshal()
		if err != nil {
			f.Fatal(err)
		}
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, _ := wire.Parse(data)
		_ = new(ecmgChannel).readTerms(m)
		_, _ = parseServices(m)
		if periods, err := parsePeriods(m); err == nil {
			for i, p := range periods {
				if !bytes.Equal(periodParams(p)[1].Value, m.All(tagPeriod)[i]) || len(p.ControlWord()) == 0 {
					t.Fatal("a period is not written as it was read")
				}
			}
		}
		if packets, err := ecmPackets(m); err == nil && !isPackets(packets) {
			t.Fatalf("the ECM is %x", packets)
		}
		source := newEMMSource(dataName{}, 100, slog.New(slog.DiscardHandler))
		_ = source.take(m)
		for packets := source.Next(0); packets != nil; packets = source.Next(0) {
			if !isPackets(packets) {
				t.Fatalf("the EMMs are %x", packets)
			}
		}
	})
}

func FuzzURL(f *testing.F) {
	f.Add("tcp://localhost:2222?super_cas_id=0x12340000&access_criteria.7=00ff&version=3")
	f.Add("tls://[::1]:1?cert=a%20b&key=k&ca=c&bandwidth=1")
	f.Fuzz(func(t *testing.T, url string) {
		if c, err := ParseSCSConfig(url); err == nil && c.superCASID>>16 == 0 {
			t.Fatal("there is no CA_system_id")
		}
		if c, err := ParseMuxConfig(url); err == nil && c.bandwidth == 0 {
			t.Fatal("there is no bandwidth")
		}
	})
}

func TestOnlyAbandonedSourcesAreRetired(t *testing.T) {
	mux := &Mux{limit: 1, log: slog.New(slog.DiscardHandler)}
	for data := range uint16(3) {
		if _, err := mux.source(dataName{data: data}); err != nil {
			t.Fatal(err)
		}
	}
	mux.sources[0].reserve()
	if err := mux.sources[1].attach("127.0.0.1", 1); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		after time.Duration
		left  int
	}{{keepPID - time.Minute, 3}, {keepPID + time.Minute, 2}} {
		if mux.retire(time.Now().Add(c.after - keepPID)); len(mux.Sources()) != c.left {
			t.Errorf("%d sources are left after %v", len(mux.Sources()), c.after)
		}
	}
}
