package promise

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

const (
	onAuthority = " --authority authority"
	onHeadend   = " --headend headend"
)

// A site is a copy of a folder of testdata, in which the real commands run.
type site struct {
	t        *testing.T
	bin, dir string
}

func newSite(t *testing.T) site { return siteOf(t, "v1") }

func siteOf(t *testing.T, release string) site {
	t.Helper()
	s := site{t, testenv.Commands(t), t.TempDir()}
	if err := os.CopyFS(s.dir, os.DirFS("testdata/"+release)); err != nil {
		t.Fatal(err)
	}
	return s
}

// run returns the standard output of a command line that must end with a status.
func (s site) run(status int, line string) string {
	s.t.Helper()
	words := strings.Fields(line)
	cmd := exec.CommandContext(s.t.Context(), filepath.Join(s.bin, words[0]), words[1:]...)
	var messages strings.Builder
	cmd.Dir, cmd.Stderr = s.dir, &messages
	out, err := cmd.Output()
	if cmd.ProcessState.ExitCode() != status {
		s.t.Fatalf("%s: %v, want exit status %d\n%s", line, err, status, &messages)
	}
	return string(out)
}

func (s site) file(name string) []byte { return read(s.t, filepath.Join(s.dir, name)) }

func (s site) chip(decoder string) string {
	return strings.TrimSpace(s.run(0, "casctl chip id "+decoder))
}

func content(stream []byte) []byte { return tstest.Only(stream, 0x100, 0x101) }

// plays checks that a stream is scrambled, and that each decoder restores every packet.
func (s site) plays(stream string, decoders ...string) {
	s.t.Helper()
	want := content(s.file("clear.ts"))
	if bytes.Equal(content(s.file(stream)), want) {
		s.t.Fatalf("%s is not scrambled", stream)
	}
	for _, decoder := range decoders {
		if got := s.run(0, "descrambler --decoder "+decoder+" -i "+stream); !bytes.Equal(content([]byte(got)), want) {
			s.t.Errorf("%s does not restore %s", decoder, stream)
		}
	}
}

func (s site) refuses(stream string, decoders ...string) {
	s.t.Helper()
	for _, decoder := range decoders {
		s.run(3, "descrambler --decoder "+decoder+" -i "+stream)
	}
}

// dropEMMs writes a copy of a stream without the PID that its CAT names.
func (s site) dropEMMs(from, to string) {
	s.t.Helper()
	stream := s.file(from)
	descriptors, err := ts.ParseCAT(tstest.Sections(stream, ts.CATPID)[0])
	if err != nil {
		s.t.Fatal(err)
	}
	var rest []byte
	for packet := range tstest.Packets(stream) {
		if packet.PID() != descriptors.CAs()[0].PID {
			rest = append(rest, packet...)
		}
	}
	if err := os.WriteFile(filepath.Join(s.dir, to), rest, 0o600); err != nil {
		s.t.Fatal(err)
	}
}
