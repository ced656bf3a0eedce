package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

func ffmpeg(t *testing.T, args ...string) *process {
	t.Helper()
	return command(t, "ffmpeg", append([]string{"-nostdin", "-loglevel", "error"}, args...)...)
}

// decode prepares an ffmpeg that prints a digest of each frame of its input.
func decode(t *testing.T, args ...string) *process {
	t.Helper()
	return ffmpeg(t, append(args, "-fps_mode", "passthrough", "-f", "framecrc", "-")...)
}

// frames are the digests of the video frames, then those of the audio frames.
type frames [2][]string

func (p *process) frames() (f frames) {
	for line := range strings.Lines(p.stdout.String()) {
		if fields := strings.Fields(line); line[0] != '#' {
			f[line[0]-'0'] = append(f[line[0]-'0'], fields[5])
		}
	}
	return f
}

func framesOf(t *testing.T, path string) frames {
	t.Helper()
	return decode(t, "-i", path).succeeds().frames()
}

// wantStart checks that got is the start of want, and at least the given percentage of it.
func wantStart(t *testing.T, got, want frames, percent int) {
	t.Helper()
	for i, kind := range []string{"video", "audio"} {
		if n := len(got[i]); n == 0 || n*100 < len(want[i])*percent || n > len(want[i]) || !slices.Equal(got[i], want[i][:n]) {
			t.Errorf("%d %s frames, which are not the first %d%% or more of the original %d", n, kind, percent, len(want[i]))
		}
	}
}

// wantMost is for what has been through VLC, which loses a few frames at each end.
func wantMost(t *testing.T, got, want frames) {
	t.Helper()
	for i, kind := range []string{"video", "audio"} {
		same := slices.DeleteFunc(slices.Clone(got[i]), func(frame string) bool { return !slices.Contains(want[i], frame) })
		if len(same) < len(want[i])*3/4 || len(got[i])-len(same) > 2 {
			t.Errorf("%d of %d %s frames are among the original %d", len(same), len(got[i]), kind, len(want[i]))
		}
	}
}

// What VLC can write. Its multiplexer drops frames that come faster than real time.
const (
	multiplexed = "#std{access=file,mux=ts,dst=vlc.ts}"
	separate    = "#es{access=file,mux=raw,dst-video=vlc.h264,dst-audio=vlc.mp2}"
)

func separateFrames(t *testing.T, dir string) frames {
	t.Helper()
	return decode(t, "-i", filepath.Join(dir, "vlc.h264"), "-i", filepath.Join(dir, "vlc.mp2")).succeeds().frames()
}

// vlc prepares a VLC that writes its input to dir. VLC refuses to run as root.
func vlc(t *testing.T, dir, input, output string, options ...string) *process {
	t.Helper()
	p := command(t, "cvlc", append(options, "--no-dbus", "--sout", output, input, "vlc://quit")...)
	p.Dir, p.Env = dir, append(os.Environ(), "HOME="+dir)
	if os.Geteuid() == 0 {
		const nobody = 65534
		p.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	return p
}

// openDir returns a folder that VLC's user can use, with a copy of the clip in it.
func openDir(t *testing.T) (dir, clip string) {
	t.Helper()
	dir, err := os.MkdirTemp("", "keyladder")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	if err := os.Chmod(dir, 0o777); err != nil {
		t.Fatal(err)
	}
	return dir, share(t, filepath.Join(dir, "clip.ts"), readFile(t, clipPath(t)))
}

// share writes a file that anyone can read, whatever the umask.
func share(t *testing.T, path string, content []byte) string {
	t.Helper()
	if os.WriteFile(path, content, 0o644) != nil || os.Chmod(path, 0o644) != nil {
		t.Fatal("cannot write", path)
	}
	return path
}

func TestFixedKeysMatchTSDuck(t *testing.T) {
	t.Parallel()
	media := []ts.PID{0x78, 0x82, 0x83, 0x84}
	const aes = "0123456789ABCDEFFEDCBA9876543210"
	for twin, flags := range map[string][]string{
		"hd-service.csa48.ts": {"--cw", cw},
		"hd-service.cissa.ts": {"--cw", aes, "--algorithm", "cissa"},
		"hd-service.idsa.ts":  {"--cw", aes, "--algorithm", "idsa"},
	} {
		for _, run := range []struct {
			program, from, to string
			flags             []string
		}{{"scrambler", "hd-service.ts", twin, flags}, {"descrambler", twin, "hd-service.ts", flags[:2]}} {
			got := command(t, run.program, append([]string{"-i", testenv.StreamPath(t, run.from)}, run.flags...)...).succeeds().stdout.Bytes()
			if !bytes.Equal(tstest.Only(got, media...), tstest.Only(testenv.Stream(t, run.to), media...)) {
				t.Errorf("%s does not turn the video and audio of %s into those of %s", run.program, run.from, run.to)
			}
		}
	}
}

func TestBroadcastPlaysThroughTheLadderOnlyForTheEntitled(t *testing.T) {
	t.Parallel()
	broadcast := testenv.StreamPath(t, "hd-service.ts")
	headend, decoder, stranger := demoKeys(t)

	scrambler, descrambler, player := command(t, "scrambler", "--headend", headend, "-i", broadcast),
		command(t, "descrambler", "--decoder", decoder), decode(t, "-i", "-")
	pipe(t, scrambler, descrambler, player)
	scrambler.exits(0)
	descrambler.exits(0)
	wantStart(t, player.exits(0).frames(), framesOf(t, broadcast), 100)

	// The player gives up early, and the verdict must outlive the closed pipe.
	scrambler, descrambler = command(t, "scrambler", "--headend", headend, "-i", broadcast), command(t, "descrambler", "--decoder", stranger)
	pipe(t, scrambler, descrambler, command(t, "head", "-c", "1"))
	descrambler.exits(3).says("not entitled")
	scrambler.exits(0)
}

func TestVLCDescramblesOurOutput(t *testing.T) {
	t.Parallel()
	dir, clip := openDir(t)
	scrambled := share(t, filepath.Join(dir, "ours.ts"), command(t, "scrambler", "--cw", cw, "-i", clip).succeeds().stdout.Bytes())
	vlc(t, dir, scrambled, separate, "--ts-csa-ck", cw).succeeds()
	wantMost(t, separateFrames(t, dir), framesOf(t, clip))
}

func TestWeDescrambleVLCsOutput(t *testing.T) {
	t.Parallel()
	dir, clip := openDir(t)
	vlc(t, dir, clip, multiplexed, "--sout-ts-csa-ck", cw).succeeds()
	scrambled, out := filepath.Join(dir, "vlc.ts"), filepath.Join(dir, "ours.ts")
	descrambler := command(t, "descrambler", "--cw", cw, "-i", scrambled, "-o", out).succeeds()
	if strings.Contains(descrambler.stderr.String(), ": 0 packets") {
		t.Error("VLC scrambled nothing")
	}
	wantMost(t, framesOf(t, out), framesOf(t, clip))
}

// broadcast plays the clip at six times its speed. The scrambler keeps stream time.
func broadcast(t *testing.T, format, url string) *process {
	t.Helper()
	return ffmpeg(t, "-readrate", "6", "-i", clipPath(t), "-c", "copy", "-f", format, url)
}

// chain starts a scrambler and a descrambler. The returned function stops them
// and checks that keys did change in between.
func chain(t *testing.T, in, send, receive, out string) (stop func()) {
	t.Helper()
	headend, decoder, _ := demoKeys(t)
	descrambler := listening(t, "descrambler", "--decoder", decoder, "-i", receive, "-o", out)
	scrambler := listening(t, "scrambler", "--headend", headend, "--crypto-period", "2s", "-i", in, "-o", send)
	if strings.HasPrefix(send, "srt:") {
		scrambler.says("SRT is connected (output")
		descrambler.says("SRT is connected (output")
	}
	return func() {
		t.Helper()
		scrambler.stop(syscall.SIGINT)
		if summary := descrambler.stop(syscall.SIGTERM).stderr.String(); !strings.Contains(summary, "key changes") || strings.Contains(summary, "missed") {
			t.Error("the descrambler saw no key changes, or missed packets")
		}
	}
}

func TestFFmpegToFFmpeg(t *testing.T) {
	t.Parallel()
	const secret = "?passphrase=0123456789&latency=200000"
	for _, scheme := range []string{"udp", "rtp", "srt"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			last := freePort()
			a, b, c := local(scheme, freePort()), local(scheme, freePort()), local(scheme, last)
			format, listen, source := "mpegts", "", []string{"-i", c} // ffmpeg's datagrams cut packets in two
			switch scheme {
			case "rtp": // given a bare URL, ffmpeg spends the first datagrams on guessing the format
				sdp := fmt.Sprintf("v=0\nc=IN IP4 127.0.0.1\nm=video %d RTP/AVP 33\n", last)
				format, source = "rtp_mpegts", []string{"-protocol_whitelist", "file,rtp,udp", "-i", share(t, filepath.Join(t.TempDir(), "c.sdp"), []byte(sdp))}
			case "srt":
				a, b, c, listen = a+secret, b+secret, c+secret, "&mode=listener"
				source[1] = c + listen
			}
			player := decode(t, append(source, "-to", "10.01")...).start().binds(last)
			stop := chain(t, a+listen, b, b+listen, c)
			broadcast(t, format, a).succeeds()
			got := player.exits(0).frames()
			stop()
			got[1] = got[1][:max(len(got[1])-1, 0)] // -to cuts the last audio frame short
			wantStart(t, got, framesOf(t, clipPath(t)), 80)
		})
	}
}

func TestFFmpegToVLCOverUDP(t *testing.T) {
	t.Parallel()
	dir, clip := openDir(t)
	a, b, last := local("udp", freePort()), local("udp", freePort()), freePort()
	player := vlc(t, dir, fmt.Sprintf("udp://@127.0.0.1:%d", last), separate).start().binds(last)
	stop := chain(t, a, b, b, local("udp", last))
	broadcast(t, "mpegts", a+"?pkt_size=1316").succeeds()
	eventually(t, "VLC has written most of the clip", func() bool {
		const tenSeconds = 10 * 32000 / 8 // of the clip's sound
		written, _ := os.ReadFile(filepath.Join(dir, "vlc.mp2"))
		return len(written) > tenSeconds
	})
	stop()
	player.stop(syscall.SIGINT)
	wantMost(t, separateFrames(t, dir), framesOf(t, clip))
}
