package transport

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	srt "github.com/datarhei/gosrt"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

func TestSRTInputFollowsOneSenderAfterAnother(t *testing.T) {
	for _, modes := range [][2]string{{"listener", "caller"}, {"caller", "listener"}} {
		t.Run(modes[0], func(t *testing.T) {
			t.Parallel()
			location := "srt://" + freeAddress(t) + "?passphrase=0123456789&streamid=a&latency=300ms&mode="
			in, stream := input(t, location+modes[0]), packets(300)
			for earlier := range uint64(2) {
				out := output(t, location+modes[1]+"&pace=0")
				// A burst that overtakes the handshake is sent again only if more follows.
				for ctx := patient(t); in.Connections.Load() == earlier && sleep(ctx, time.Millisecond); {
				}
				write(t, out, stream)
				expect(t, in, stream[:1])
				if isSecond := in.Connections.Load() == 2; in.Broke() != isSecond {
					t.Errorf("sender %d: a break is %t", in.Connections.Load(), in.Broke())
				}
				expect(t, in, stream[1:])
				out.Close()
			}
			if in.Connections.Load() != 2 {
				t.Errorf("%d connections, want 2", in.Connections.Load())
			}
		})
	}
}

func TestSRTOutputFindsARestartedReceiver(t *testing.T) {
	t.Parallel()
	location := "srt://" + freeAddress(t)
	out, stream := output(t, location+"?pace=0"), packets(7)
	ctx, stop := context.WithCancel(t.Context())
	var writing sync.WaitGroup
	defer writing.Wait()
	defer stop()
	writing.Go(func() {
		for sleep(ctx, 10*time.Millisecond) {
			write(t, out, stream)
		}
	})
	for range 2 {
		in := input(t, location+"?mode=listener")
		expect(t, in, stream)
		in.Close()
	}
}

func TestSRTKeepsTheEndOfAStreamWhoseSenderLeavesAtOnce(t *testing.T) {
	t.Parallel()
	location, stream := "srt://"+freeAddress(t)+"?latency=1s", packets(7)
	in, out := input(t, location+"&mode=listener&reconnect=0"), output(t, location+"&pace=0")
	write(t, out, stream)
	time.Sleep(500 * time.Millisecond) // sent, and halfway through the receiver's buffer
	out.sink.(*packer).sender.(*mirror).branches[0].outlet.(*srtSender).connector.close()
	if got, err := io.ReadAll(in); err != nil || !bytes.Equal(got, stream) {
		t.Errorf("got %d of %d bytes: %v", len(got), len(stream), err)
	}
}

func TestSRTRefusesTheWrongCaller(t *testing.T) {
	t.Parallel()
	location := "srt://" + freeAddress(t)
	in := input(t, location+"?mode=listener&passphrase=0123456789&streamid=a")
	for _, options := range []string{"streamid=a", "streamid=a&passphrase=9876543210", "streamid=b&passphrase=0123456789"} {
		_, err := output(t, location+"?pace=0&"+options).Write(packets(7))
		if text := fmt.Sprint(err); !strings.Contains(text, "check that the passphrase") || strings.Contains(text, "0123456789") {
			t.Errorf("%s: got %s", options, text)
		}
	}
	if in.Connections.Load() != 0 {
		t.Error("a wrong caller was let in")
	}
}

// libsrt counts its time stamps from when it began to call.
func TestSRTCallersWaitDoesNotJoinTheLatency(t *testing.T) {
	t.Parallel()
	address, stream := freeAddress(t), packets(70) // the tool sends ten datagrams at a time
	caller, toCaller := libsrt(t, "srt://"+address+"?conntimeo=30000")
	const waited = 4 * time.Second
	time.Sleep(waited)
	in := input(t, "srt://"+address+"?mode=listener")
	eventually(t, "the caller is connected", func() bool { return strings.Contains(caller.String(), "target connected") })
	start := time.Now()
	write(t, toCaller, stream)
	if expect(t, in, stream); time.Since(start) > waited*3/4 {
		t.Errorf("the latency is %v", time.Since(start))
	}
}

func TestSRTCallerThatReturnsAtOnceIsNotRefused(t *testing.T) {
	t.Parallel()
	address, stream := freeAddress(t), packets(7)
	in := input(t, "srt://"+address+"?mode=listener")
	config := srt.DefaultConfig()
	config.ConnectionTimeout = 20 * time.Second
	for range 2 { // the first stays connected and falls silent, as one that has crashed
		conn, err := srt.Dial("srt", address, config)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		write(t, conn, stream)
		expect(t, in, stream)
	}
}

func TestSRTPeerThatCannotBeUsedIsNamedWithItsCause(t *testing.T) {
	t.Parallel()
	for _, option := range []string{"nakreport=0", "tlpktdrop=0"} {
		address, log := freeAddress(t), &transcript{}
		in, err := OpenInput(t.Context(), "srt://"+address+"?mode=listener", Options{Log: slog.New(slog.NewTextHandler(log, nil))})
		if err != nil {
			t.Fatal(err)
		}
		defer in.Close()
		libsrt(t, "srt://"+address+"?"+option)
		eventually(t, "the listener names the cause", func() bool { return strings.Contains(log.String(), "nakreport, tlpktdrop") })
	}
	address := freeAddress(t)
	libsrt(t, "srt://"+address+"?mode=listener&nakreport=0")
	if _, err := output(t, "srt://"+address+"?pace=0").Write(packets(7)); !strings.Contains(fmt.Sprint(err), "nakreport") {
		t.Errorf("as the caller: got %v", err)
	}
}

func TestPausesThatHideAWrapOfSRTsClock(t *testing.T) {
	const wrap, s = (1 << 32) * time.Microsecond, time.Second
	for _, test := range []struct {
		from, to time.Duration
		want     bool
	}{
		{0, 100 * s, false},
		{0, wrap - s, false},
		{0, wrap + s, true},
		{wrap - 31*s, wrap + s, true},
		{wrap - 29*s, wrap + 59*s, false},
		{wrap + 29*s, wrap + 61*s, true},
		{wrap + 31*s, wrap + 600*s, false},
		{3*wrap - s, 3*wrap + 100*s, true},
	} {
		if got := missesWrap(test.to, test.to-test.from, uint32(test.to.Microseconds())); got != test.want {
			t.Errorf("a pause from %v to %v: got %t", test.from, test.to, got)
		}
	}
}

// libsrt runs the reference library's own tool, which sends what it is written.
func libsrt(t *testing.T, url string) (*transcript, io.Writer) {
	t.Helper()
	log := &transcript{}
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, "srt-live-transmit"), "-chunk:1316", "file://con", url)
	cmd.Stderr = log
	stdin, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })
	return log, stdin
}

// A transcript is what has been written so far.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *transcript) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *transcript) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for ctx := patient(t); !condition(); {
		if !sleep(ctx, 5*time.Millisecond) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
