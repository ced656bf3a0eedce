package e2e

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

func TestFECFromFFmpegMendsBursts(t *testing.T) {
	t.Parallel()
	sent, received := fecPorts(), fecPorts()
	network := newFECLink(t, sent, received, 350)
	scrambler := listening(t, "scrambler", "--cw", cw, "-i", local("rtp", received)+"?fec=1", "--metrics", "0")
	ffmpeg(t, "-readrate", "24", "-stream_loop", "3", "-i", clipPath(t), "-c", "copy",
		"-f", "rtp_mpegts", "-fec", "prompeg=l=5:d=4", local("rtp", sent)).succeeds()
	eventually(t, "all has been read", func() bool {
		return queued(sent) == 0 && scrambler.metric("input_packets_total") == int64(len(network.payloads.Bytes())/ts.PacketSize)
	})

	junk, err := net.Dial("udp", fmt.Sprint("127.0.0.1:", received+2))
	if err == nil {
		defer junk.Close()
		_, err = junk.Write([]byte("not a parity"))
	}
	if err != nil {
		t.Fatal(err)
	}
	eventually(t, "the junk is counted", func() bool { return scrambler.metric("input_fec_malformed_datagrams_total") == 1 })
	// A datagram that the link held up may have been rebuilt too.
	mended, pathLost := scrambler.metric("input_fec_mended_datagrams_total"), scrambler.metric("input_path_lost_datagrams_total")
	if dropped := network.dropped.Load(); dropped < 30 || mended < dropped || pathLost != mended {
		t.Errorf("%d datagrams were dropped; %d count as mended, and %d as the path's loss", dropped, mended, pathLost)
	}

	descrambler := command(t, "descrambler", "--cw", cw)
	descrambler.Stdin = bytes.NewReader(scrambler.stop(syscall.SIGINT).stdout.Bytes())
	got, want := tstest.Only(descrambler.succeeds().stdout.Bytes(), 0x100, 0x101), tstest.Only(network.payloads.Bytes(), 0x100, 0x101)
	if len(want) == 0 || !bytes.Equal(got, want) {
		t.Errorf("%d bytes of media came through, which are not the %d that ffmpeg sent", len(got), len(want))
	}
}

// fast returns a programme of about 2.6 Mbit/s.
func fast(base ts.PID, length time.Duration) []byte {
	b := tstest.Builder{Services: []tstest.Service{tstest.TV(uint16(base), base)}, Nulls: 30}
	return b.Play(length)
}

func TestGStreamerMendsBurstsWithOurFEC(t *testing.T) {
	t.Parallel()
	sent, received, path := fecPorts(), fecPorts(), filepath.Join(t.TempDir(), "out.ts")
	network := newFECLink(t, sent, received, 400)
	command(t, "gst-launch-1.0", append(strings.Fields(fmt.Sprintf(`-q rtpst2022-1-fecdec name=d size-time=5000000000
		udpsrc buffer-size=4194304 address=127.0.0.1 port=%d caps=application/x-rtp,media=video,clock-rate=90000,encoding-name=MP2T,payload=33 ! d.sink
		udpsrc buffer-size=4194304 address=127.0.0.1 port=%d caps=application/x-rtp,payload=96 ! d.fec_0
		udpsrc buffer-size=4194304 address=127.0.0.1 port=%d caps=application/x-rtp,payload=96 ! d.fec_1
		d.src ! rtpjitterbuffer latency=2000 ! rtpmp2tdepay ! filesink sync=false buffer-mode=2`, received, received+2, received+4)),
		"location="+path)...).start().binds(received).binds(received + 2).binds(received + 4)
	headend, _, _ := demoKeys(t)
	send(t, fast(0x100, 2*time.Second), "--headend", headend, "-o", local("rtp", sent)+"?fec=prompeg=l=5:d=4")
	eventually(t, "GStreamer has written all that was sent", func() bool {
		got, _ := os.ReadFile(path)
		return queued(sent) == 0 && bytes.Equal(got, network.payloads.Bytes())
	})
	if network.dropped.Load() < 30 {
		t.Errorf("only %d datagrams were dropped", network.dropped.Load())
	}
}

func TestTwoPathsLoseNothingWhileOneWorks(t *testing.T) {
	t.Parallel()
	sent, received := [2]int{freePort(), freePort()}, [2]int{freePort(), freePort()}
	links := [2]*link{
		newLink(t, sent[0], received[0], 0, func(n int) bool { return n < 400 && n%100 > 60 }),
		newLink(t, sent[1], received[1], 300*time.Millisecond, func(n int) bool { return n > 100 && n < 400 && n%100 < 50 }),
	}
	headend, decoder, _ := demoKeys(t)
	descrambler := listening(t, "descrambler", "--decoder", decoder, "--metrics", "0",
		"-i", local("rtp", received[0]), "-i", local("rtp", received[1]))
	stream := fast(0x100, 2*time.Second)
	send(t, stream, "--headend", headend, "--crypto-period", "1s", "-o", local("rtp", sent[0]), "-o", local("rtp", sent[1]))
	if !bytes.Equal(descrambler.ends(stream), media(stream)) {
		t.Error("the media did not all come back")
	}
	for i, l := range links {
		name := fmt.Sprintf(`input_path_lost_datagrams_total{path="%d"`, i+1)
		eventually(t, "each path's loss is counted", func() bool { return descrambler.metric(name) == l.dropped.Load() })
	}
	if lost := descrambler.metric("input_lost_datagrams_total"); lost != 0 {
		t.Errorf("%d datagrams count as lost", lost)
	}
}

func TestTheBackupTakesOverFromASilentInput(t *testing.T) {
	t.Parallel()
	first, second := local("udp", freePort()), local("udp", freePort())
	descrambler := listening(t, "descrambler", "--cw", cw, "-i", first, "-i", second)
	main, backup := programme(0x100, 500*time.Millisecond), programme(0x200, 1500*time.Millisecond)
	send(t, main, "--cw", cw, "-o", first)
	send(t, backup, "--cw", cw, "-o", second)
	if got := descrambler.says("fallen silent").ends(backup); !bytes.Equal(got, append(media(main), media(backup)...)) {
		t.Error("the output is not the one input and then the other")
	}
}

func TestAStopSendsWhatAPacedOutputHolds(t *testing.T) {
	t.Parallel()
	port := freePort()
	receiver := listening(t, "descrambler", "--cw", cw, "-i", local("udp", port))
	scrambler := command(t, "scrambler", "--cw", cw, "--log-format", "json", "--threads", "2",
		"-i", share(t, t.TempDir()+"/a.ts", programme(0x100, 2*time.Minute)), "-o", local("udp", port)).start()
	eventually(t, "the stream has begun", func() bool { return len(receiver.stdout.Bytes()) > 0 })
	counts := regexp.MustCompile(`"packets_in":(\d+),"packets_out":(\d+)`).FindStringSubmatch(scrambler.stop(syscall.SIGTERM).stderr.String())
	in, _ := strconv.Atoi(counts[1])
	out, _ := strconv.Atoi(counts[2])
	if in < 1000 || out < in {
		t.Fatalf("%d packets in, %d out", in, out)
	}
	eventually(t, "they have all come", func() bool { return len(receiver.stdout.Bytes()) >= in*ts.PacketSize })
}
