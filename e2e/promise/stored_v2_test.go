package promise

import (
	"bytes"
	"strings"
	"testing"
)

func (s site) shows(line, text string) {
	s.t.Helper()
	if got := s.run(0, line); !strings.Contains(got, text) {
		s.t.Errorf("%s lacks %q:\n%s", line, text, got)
	}
}

func TestSecondReleasesRecordingsPlay(t *testing.T) {
	t.Parallel()
	s := siteOf(t, "v2")
	s.run(0, "casctl card install cards/"+s.chip("spare")+".card --decoder spare")
	s.dropEMMs("signed.ts", "bare.ts")
	s.plays("bare.ts", "spare") // by what the card was handed over with
	for _, recording := range []string{"signed.ts", "traced.ts"} {
		s.plays(recording, "decoder", "spare")
		s.refuses(recording, "stranger")
	}
	got := s.run(0, "descrambler --biss-ca-key studio.key.pem -i biss-ca.ts")
	if !bytes.Equal(content([]byte(got)), content(s.file("clear.ts"))) {
		t.Error("the BISS-CA recording does not come back")
	}
}

func TestSecondReleasesRecordsAreKept(t *testing.T) {
	t.Parallel()
	s := siteOf(t, "v2")
	s.run(0, "casctl headend restore backup --key-file headend/headend.key --headend restored")
	for _, on := range []string{onHeadend, " --key-file headend/headend.key --headend restored"} {
		s.shows("casctl card list --customer C-1"+on, s.chip("decoder"))
		s.shows("casctl card show "+s.chip("decoder")+on, "news: active until 3000")
		s.shows("casctl card show "+s.chip("stranger")+on, "suspended")
		s.shows("casctl token list"+on, "shop")
		s.shows("casctl log --action suspend"+on, s.chip("stranger"))
		s.run(0, "casctl log --verify"+on)
		s.run(0, "scrambler -i clear.ts -o new.ts"+on)
		s.plays("new.ts", "decoder")
		s.refuses("new.ts", "stranger")
	}
	s.shows("casctl trace status"+onHeadend, "service 1, running")
}
