package simulcrypt_test

import (
	"bytes"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// site is a folder with two unrelated operations, first and second, in which commands run.
type site struct {
	t             *testing.T
	commands, dir string
}

func newSite(t *testing.T) site {
	s := site{t, testenv.Commands(t), t.TempDir()}
	s.run(0, nil, "casctl demo first")
	s.run(0, nil, "casctl demo second")
	return s
}

type process struct {
	*exec.Cmd
	out bytes.Buffer
	log transcript
}

func (s site) start(in io.Reader, line string) *process {
	s.t.Helper()
	words := strings.Fields(line)
	p := &process{Cmd: exec.CommandContext(s.t.Context(), filepath.Join(s.commands, words[0]), words[1:]...)}
	p.Dir, p.Stdin, p.Stdout, p.Stderr = s.dir, in, &p.out, &p.log
	check(s.t, p.Start())
	s.t.Cleanup(func() { _ = p.Wait() })
	return p
}

func (s site) finish(p *process, status int) *process {
	s.t.Helper()
	if _ = p.Wait(); p.ProcessState.ExitCode() != status {
		s.t.Fatalf("%v exits with %d, want %d:\n%s", p.Args, p.ProcessState.ExitCode(), status, &p.log)
	}
	return p
}

func (s site) run(status int, in []byte, line string) *process {
	s.t.Helper()
	return s.finish(s.start(bytes.NewReader(in), line), status)
}

// watch returns the media that a copy of the decoder gives, so that it has learned nothing before.
func (s site) watch(status int, decoder string, scrambled []byte) []byte {
	s.t.Helper()
	fresh, err := os.MkdirTemp(s.dir, "decoder")
	check(s.t, err)
	check(s.t, os.CopyFS(fresh, os.DirFS(filepath.Join(s.dir, decoder))))
	return media(s.run(status, scrambled, "descrambler --decoder "+filepath.Base(fresh)).out.Bytes())
}

func media(stream []byte) []byte { return tstest.Only(stream, videoPID, audioPID) }

func (s site) bothPlay(scrambled, clear []byte) {
	s.t.Helper()
	for _, decoder := range []string{"first/decoder", "second/decoder"} {
		if !bytes.Equal(s.watch(0, decoder, scrambled), media(clear)) {
			s.t.Errorf("%s does not give back every packet", decoder)
		}
	}
}

func TestThreeSystemsProtectAFile(t *testing.T) {
	t.Parallel()
	s, clear, mux := newSite(t), clearStream(30*time.Second), freeAddress(t)
	second := " --ecmg " + s.start(nil, "casctl ecmg --headend second/headend --listen 0 --mux "+mux).log.await(t, listening) + ladderID
	conventional := startECMG(t, usualTerms)
	scrambler := s.run(0, clear, "scrambler --headend first/headend --crypto-period 2s --algorithm csa48 --mux "+mux+second+" --ecmg "+conventional.url(""))
	scrambled := scrambler.out.Bytes()

	s.bothPlay(scrambled, clear)
	if v := view(t, scrambled, clear, klad.CSA48, 0x1234); len(v.keyChanges) != 14 {
		t.Errorf("keys change at %v", v.keyChanges)
	}
	s.watch(3, "second/stranger", scrambled)
	const packets = 100 * ts.PacketSize
	if joined := s.watch(0, "second/decoder", scrambled[len(scrambled)/packets/2*packets:]); !bytes.HasSuffix(joined, media(clear[len(clear)/packets*3/4*packets:])) {
		t.Error("a decoder that joins in the middle does not start")
	}
	if strings.Contains(scrambler.log.String(), "warning") {
		t.Error(&scrambler.log)
	}

	alone := s.run(0, clear, "scrambler --algorithm cissa"+second)
	alone.log.await(t, "add --mux")
	if !bytes.Equal(s.watch(0, "second/decoder", alone.out.Bytes()), media(clear)) {
		t.Error("the second head-end does not work alone")
	}
}

func TestTwoHeadendsLoseNoPacketToARestartOrARekey(t *testing.T) {
	t.Parallel()
	s, mux := newSite(t), freeAddress(t)
	serve := "casctl ecmg --headend second/headend --mux " + mux + " --listen "
	second := s.start(nil, serve+freeAddress(t))
	ecmg := second.log.await(t, listening)

	var now, end atomic.Int64
	in := &liveInput{more: func(at time.Duration) bool {
		time.Sleep(15 * time.Millisecond)
		now.Store(int64(at))
		return t.Context().Err() == nil && (end.Load() == 0 || now.Load() < end.Load())
	}}
	play := func(d time.Duration) {
		until := now.Load() + int64(d)
		eventually(t, "the stream has moved on", func() bool { return now.Load() >= until })
	}
	scrambler := s.start(in, "scrambler --headend first/headend --crypto-period 1s --mux "+mux+" --ecmg "+ecmg+ladderID)
	second.log.await(t, "sending EMMs to the MUX")
	play(2 * time.Second)

	check(t, second.Process.Kill())
	scrambler.log.await(t, "crypto-period is stretched")
	junk := connect(t, mux)
	_, err := junk.Write([]byte("junk"))
	check(t, err)
	expectDrop(t, junk)
	second = s.start(nil, serve+ecmg)
	scrambler.log.await(t, "keys change again")

	s.run(0, nil, "casctl headend rekey --headend first/headend")
	s.run(0, nil, "casctl headend rekey --headend second/headend")
	second.log.await(t, "old one is retired")
	play(5 * time.Second)
	s.run(0, nil, "casctl package rotate all --emergency --headend second/headend")
	scrambler.log.await(t, "changing keys at once")
	end.Store(now.Load() + int64(3*time.Second))

	scrambled := s.finish(scrambler, 0).out.Bytes()
	s.bothPlay(scrambled, in.Bytes)
	cats := tstest.Sections(scrambled, ts.CATPID)
	if descriptors, err := ts.ParseCAT(cats[0]); err != nil || len(descriptors.CAs()) != 2 || !bytes.Equal(cats[0], cats[len(cats)-1]) {
		t.Errorf("the CAT goes from %x to %x", cats[0], cats[len(cats)-1])
	}
	if errors := tstest.ContinuityErrors(scrambled); len(errors) > 0 {
		t.Error(errors)
	}
}

func TestWrongUseOfSimulCryptGetsOneLine(t *testing.T) {
	t.Parallel()
	s := site{t, testenv.Commands(t), t.TempDir()}
	ecmg := startECMG(t, usualTerms)
	for _, c := range []struct {
		line   string
		status int
		want   string
	}{
		{"scrambler --ecmg " + ecmg.address, 2, "super_cas_id is missing"},
		{"scrambler --cw 0123456989ABCD01 --ecmg " + ecmg.url(""), 2, "keep one"},
		{"scrambler --ecmg " + ecmg.url("") + " --mux udp://:0", 2, "--mux: SimulCrypt is set up over TCP"},
		{"scrambler --ecmg " + ecmg.url("") + " --mux " + ecmg.address, 1, "cannot listen on " + ecmg.address},
		{"scrambler --ecmg " + ecmg.address + ladderID, 1, "correct super_cas_id"},
		{"scrambler --ecmg " + ecmg.url("") + " --max-freeze -1s", 2, "give a time such as 30s"},
		{"scrambler --cw 0123456989ABCD01 --max-freeze 1s", 2, "only works with --ecmg"},
		{"casctl ecmg --listen 0", 2, "--headend is missing"},
		{"casctl ecmg --headend nowhere --listen localhost", 2, "--listen: not an address"},
	} {
		p := s.run(c.status, clearStream(time.Second), c.line)
		if text := p.log.String(); !strings.Contains(text, c.want) || strings.Count(text, "\n") != 1 || p.out.Len() > 0 {
			t.Errorf("%s says %q, want %q", c.line, text, c.want)
		}
	}
}

func TestALengthenedCryptoPeriodIsWarnedOf(t *testing.T) {
	t.Parallel()
	s, terms := site{t, testenv.Commands(t), t.TempDir()}, usualTerms
	terms.minCP = 30
	p := s.run(0, clearStream(7*time.Second), "scrambler --crypto-period 1s --ecmg "+startECMG(t, terms).url(""))
	if text := p.log.String(); !strings.Contains(text, "period=3s") || !strings.Contains(text, " 2 key changes") {
		t.Error(text)
	}
}
