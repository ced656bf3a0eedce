package promise

import (
	"strings"
	"testing"
)

const scramble = "scrambler -i clear.ts -o new.ts --crypto-period 1s" + onHeadend

func TestRecordingsPlay(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.run(0, "casctl card install spare.card --decoder spare")
	for _, algorithm := range []string{"csa", "csa48", "cissa", "idsa"} {
		s.plays(algorithm+".ts", "decoder", "hybrid", "spare")
	}
	s.refuses("csa.ts", "stranger")
}

func TestWhatDecodersLearnedIsKept(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.dropEMMs("csa.ts", "bare.ts")
	s.plays("bare.ts", "decoder", "hybrid")
	s.run(0, "casctl card install spare.card --decoder spare")
	s.refuses("bare.ts", "spare")
}

func TestHeadendWorksOn(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.run(0, scramble)
	s.plays("new.ts", "decoder", "hybrid")
	s.refuses("new.ts", "stranger")

	s.run(0, "casctl card export "+s.chip("spare")+" --decoder spare"+onHeadend)
	s.plays("csa.ts", "spare")
	s.run(0, "casctl entitle "+s.chip("stranger")+" news"+onHeadend)
	s.run(0, "casctl unentitle "+s.chip("spare")+" all"+onHeadend)
	s.run(0, "casctl headend rekey"+onHeadend)
	s.run(0, scramble)
	s.plays("new.ts", "decoder", "hybrid", "stranger")
	s.refuses("new.ts", "spare")
	s.plays("csa.ts", "decoder")
}

func TestAuthorityWorksOn(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	if list := s.run(0, "casctl authority list"+onAuthority); strings.Count(list, "certified") != 4 || strings.Count(list, "revoked") != 1 {
		t.Errorf("want 4 certified chips and 1 revoked:\n%s", list)
	}
	s.run(0, "casctl chip new newcomer")
	s.run(0, "casctl authority certify newcomer/chip.pub"+onAuthority)
	s.run(0, "casctl authority revoke "+s.chip("hybrid")+onAuthority)
	s.run(0, "casctl authority publish -o new.bundle"+onAuthority)
	s.run(0, "casctl headend import new.bundle"+onHeadend)
	s.run(1, "casctl headend import chips.bundle"+onHeadend)
	s.run(0, "casctl card issue "+s.chip("newcomer")+" --decoder newcomer"+onHeadend)
	s.run(0, "casctl entitle "+s.chip("newcomer")+" all"+onHeadend)
	s.run(0, scramble)
	s.plays("new.ts", "decoder", "newcomer")
	s.refuses("new.ts", "hybrid")
}

func TestBundleStartsANewHeadend(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	for _, command := range []string{
		"headend init --trust authority/authority.pub", "headend import chips.bundle", "package add all",
		"card issue " + s.chip("hybrid") + " --decoder hybrid", "entitle " + s.chip("hybrid") + " all",
	} {
		s.run(0, "casctl "+command+" --headend second")
	}
	s.run(0, "scrambler -i clear.ts -o new.ts --headend second")
	s.plays("new.ts", "hybrid")
	s.plays("csa.ts", "hybrid")
}

func TestRecoveryKeepsTheChips(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.run(0, "casctl authority rekey"+onAuthority)
	s.run(0, "casctl authority publish -o new.bundle"+onAuthority)
	s.run(0, "casctl headend trust authority/authority.pub"+onHeadend)
	s.run(0, "casctl headend import new.bundle"+onHeadend)
	s.run(0, "casctl headend rekey --breach"+onHeadend)
	s.run(0, "casctl card issue "+s.chip("decoder")+" --decoder decoder"+onHeadend)
	s.run(0, scramble)
	s.plays("new.ts", "decoder")
	s.refuses("new.ts", "hybrid")
}
