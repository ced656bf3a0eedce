package stream

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

// relay is the least pipeline: it passes every packet, and notes the breaks.
type relay struct {
	Engine
	breaks []*streamBreak
}

func (*relay) Skim(packets []byte) []byte      { return packets }
func (*relay) Scout(ts.Packet)                 {}
func (r *relay) Plan()                         { r.Listings() }
func (r *relay) Open() error                   { r.Opened = true; return nil }
func (*relay) Advance()                        {}
func (r *relay) Leave(p ts.Packet) bool        { r.Out.Append(p); return true }
func (*relay) Unblock(ts.Packet) bool          { return false }
func (*relay) Finish()                         {}
func (*relay) Outcome() error                  { return nil }
func (*relay) SettleTotals()                   {}
func (*relay) Problem(uint16) error            { return nil }
func (*relay) EditPMT(s ts.Section) ts.Section { return s }
func (*relay) EditCAT(s ts.Section) ts.Section { return s }
func (*relay) FreeCAMode(uint16) (bool, bool)  { return false, false }
func (r *relay) NewBatch() *relay              { return r }
func (*relay) Use(*relay)                      {}
func (*relay) Flush() error                    { return nil }
func (*relay) Review(*Output)                  {}

func (r *relay) Break(sign Sign) {
	if sign.First {
		r.breaks = append(r.breaks, r.Engine.breaks.current)
	}
}

func runRelay(ctx context.Context, in io.Reader, out io.Writer) (*relay, error) {
	r := new(relay)
	r.Init(r, Descrambling, psi.Selection{}, slog.New(slog.DiscardHandler))
	pump, _ := NewPump(&r.Engine, r, 3)
	return r, pump.Run(ctx, in, out)
}

func tv() *tstest.Builder { return &tstest.Builder{Services: []tstest.Service{tstest.TV(1, 0x100)}} }

func TestSeverityOfBreaks(t *testing.T) {
	lose := func(count int) func(*tstest.Builder) {
		return func(b *tstest.Builder) {
			kept := len(b.Bytes)
			b.Frame()
			b.Frame()
			b.Frame()
			b.Bytes = slices.Delete(b.Bytes, kept, kept+count*ts.PacketSize)
		}
	}
	for name, c := range map[string]struct {
		event func(*tstest.Builder)
		want  []Severity
	}{
		"nothing":         {func(*tstest.Builder) {}, nil},
		"a duplicate":     {func(b *tstest.Builder) { b.Bytes = append(b.Bytes, b.Bytes[len(b.Bytes)-ts.PacketSize:]...) }, nil},
		"a new table":     {func(b *tstest.Builder) { b.Sections(0x14, []byte{0x70, 0x70, 0}) }, nil},
		"one datagram":    {lose(7), []Severity{Loss}},
		"two datagrams":   {lose(14), []Severity{Gap}},
		"a clock jump":    {func(b *tstest.Builder) { b.Ticks += 5 * ts.PCRRate }, []Severity{Cut}},
		"another clock":   {func(b *tstest.Builder) { b.Services[0].PCRPID = 0x102 }, []Severity{Cut}},
		"the flag":        {func(b *tstest.Builder) { b.Packet(0x101, false, []byte{0x80}, nil) }, []Severity{Cut}},
		"video for a PMT": {func(b *tstest.Builder) { b.PES(0x100, 0xE0, nil, 1) }, []Severity{Cut}},
	} {
		b := tv()
		b.Play(time.Second)
		c.event(b)
		var out bytes.Buffer
		r, err := runRelay(t.Context(), bytes.NewReader(b.Play(time.Second)), &out)
		var got []Severity
		for _, found := range r.breaks {
			got = append(got, found.severity())
		}
		if err != nil || !slices.Equal(got, c.want) || !bytes.Equal(out.Bytes(), b.Bytes) {
			t.Errorf("%s: breaks %v, not %v, or the stream changed: %v", name, got, c.want, err)
		}
	}
}

// reconnecting gives each of its parts in one Read, as from a new peer.
type reconnecting [][]byte

func (r *reconnecting) Broke() bool { return true }

func (r *reconnecting) Read(b []byte) (n int, err error) {
	if len(*r) == 0 {
		return 0, io.EOF
	}
	n, *r = copy(b, (*r)[0]), (*r)[1:]
	return n, nil
}

func TestATransportsBreakIsACutAndSplicesNoPacket(t *testing.T) {
	in := tv().Play(time.Second)
	const cut = 100 * ts.PacketSize
	var out bytes.Buffer
	r, err := runRelay(t.Context(), &reconnecting{in[:cut+50], in[cut:]}, &out)
	if err != nil || len(r.breaks) != 1 || r.breaks[0].severity() != Cut || !bytes.Equal(out.Bytes(), in) {
		t.Errorf("%d breaks and %d of %d bytes: %v", len(r.breaks), out.Len(), len(in), err)
	}
}

// A bubble fails if it ends with a goroutine still blocked.
func TestCancellingInterruptsBlockedCalls(t *testing.T) {
	for name, ends := range map[string]func() (io.Reader, io.Writer){
		"read deadline": func() (io.Reader, io.Writer) { src, _ := net.Pipe(); return src, io.Discard },
		"read pipe":     func() (io.Reader, io.Writer) { src, _ := io.Pipe(); return src, io.Discard },
		"write deadline": func() (io.Reader, io.Writer) {
			dst, _ := net.Pipe()
			return bytes.NewReader(tv().Play(time.Second)), dst
		},
		"write pipe": func() (io.Reader, io.Writer) {
			_, dst := io.Pipe()
			return bytes.NewReader(tv().Play(time.Second)), dst
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			src, dst := ends()
			start := time.Now()
			if _, err := runRelay(ctx, src, dst); !errors.Is(err, context.DeadlineExceeded) || time.Since(start) != time.Second {
				t.Errorf("%s: ended with %v after %v", name, err, time.Since(start))
			}
		})
	}
}

func TestNothingFollowsACallThatWasLeftBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		src, feed := io.Pipe()
		var out bytes.Buffer
		if _, err := runRelay(ctx, struct{ io.Reader }{src}, &out); err == nil {
			t.Error("the run ended well")
		}
		_, _ = feed.Write(tv().Play(time.Second))
		if synctest.Wait(); out.Len() > 0 {
			t.Errorf("%d bytes were written after the end", out.Len())
		}
	})
}
