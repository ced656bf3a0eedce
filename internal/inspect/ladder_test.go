package inspect

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

func (b *broadcast) inspectWithDecoder() *Report {
	client := must(client.Open(b.decoder, client.Options{ReadOnly: true}))
	defer client.Close()
	return inspect(b.t, b.Bytes, Options{Decoder: client})
}

// lapse seals the ECMs of some periods under a key that the card never gets.
func lapse(periods uint32) func(*broadcast) {
	return func(b *broadcast) {
		b.periods(0, 0)
		known := b.key
		b.key = ecm.NewPackageKey(ecm.KeyID{Package: 1, Epoch: 8})
		b.periods(1, periods)
		b.key = known
		b.periods(periods+1, periods+1)
	}
}

func TestLadderNamesTheFirstFailure(t *testing.T) {
	for _, c := range []struct {
		name, problem string
		at            time.Duration
		build         func(b *broadcast)
	}{
		{"entitled", "", 0, from(func(*broadcast) {})},
		{"slow carousel", "", 3 * time.Second, func(b *broadcast) {
			emms := b.emms
			b.emms = nil
			b.periods(0, 0)
			b.begin(1)
			b.play(time.Second)
			b.emms = emms
			b.play(time.Second)
		}},
		{"fixed key", errNoECMPID.Error(), 0, from(func(b *broadcast) { b.Services[0].Descriptors = nil })},
		{"no ECM", errNoECM.Error(), 0, func(b *broadcast) { b.ecm = nil; b.play(time.Second) }},
		{"foreign", "another CA system", 0, func(b *broadcast) { b.foreign(); b.foreignPeriod(0, 0) }},
		{"other head-end", emm.ErrNoCard.Error(), 0, from(func(b *broadcast) { b.headend = ecm.NewHeadendID() })},
		{"no pairing", emm.ErrNotPaired.Error(), 0, from(func(b *broadcast) { delete(b.emms, emm.KindPairing) })},
		{"no package key", emm.ErrNotEntitled.Error(), 0, from(func(b *broadcast) { delete(b.emms, emm.KindPackageKey) })},
		{"shut out later", emm.ErrNotEntitled.Error(), cryptoPeriod, then(func(b *broadcast) { b.key = ecm.NewPackageKey(ecm.KeyID{Package: 1, Epoch: 8}) })},
		{"unsigned", ecm.ErrUnsigned.Error(), 0, from(func(b *broadcast) { b.signer = nil })},
		{"one ECM unopened", "", 0, lapse(1)},
		{"two ECMs unopened", emm.ErrNotEntitled.Error(), cryptoPeriod, lapse(2)},
		{"scrambled with another key", errWrongKey.Error(), 0, func(b *broadcast) {
			b.cw = klad.ControlWord(klad.CISSA, klad.NewSeed(), b.senders)
			b.play(time.Second)
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := newBroadcast(t)
			c.build(b)
			ladder := b.inspectWithDecoder().Services[0].Ladder
			last := ladder.Last()
			if ladder.OK != (c.problem == "") || !strings.Contains(last.Problem, c.problem) || !near(ladder.Time, c.at) {
				t.Errorf("got %+v, want the problem %q at %v", ladder, c.problem, c.at)
			}
			if ladder.OK && last.Name != stepPayload {
				t.Errorf("the key was not tried on a packet: %+v", ladder)
			}
		})
	}
}

func TestOneOfSeveralSystemsIsEnough(t *testing.T) {
	b := newBroadcast(t)
	b.Services[0].Descriptors = append(ts.CA{SystemID: 0x0B00, PID: 0x1FF}.Descriptor(), b.Services[0].Descriptors...)
	b.periods(0, 0)
	if ladder := b.inspectWithDecoder().Services[0].Ladder; !ladder.OK {
		t.Errorf("got %+v", ladder)
	}
}

func TestDecoderFolderIsUnchanged(t *testing.T) {
	b := newBroadcast(t)
	b.periods(0, 1)
	snapshot := func() map[string]string {
		files, dir := map[string]string{}, os.DirFS(b.decoder)
		err := fs.WalkDir(dir, ".", func(path string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				files[path] = string(must(fs.ReadFile(dir, path)))
			}
			return err
		})
		return must(files, err)
	}
	before := snapshot()
	if !b.inspectWithDecoder().Services[0].Ladder.OK || !maps.Equal(before, snapshot()) {
		t.Error("the decoder failed, or its folder changed")
	}
}

func TestServicesThatFailAlikeShareOneNotice(t *testing.T) {
	b := newBroadcast(t)
	twin := b.Services[0]
	twin.ServiceID, twin.PID = 2, 0x150
	b.Services = append(b.Services, twin)
	delete(b.emms, emm.KindPackageKey)
	b.periods(0, 0)
	report := b.inspectWithDecoder()
	var page, text strings.Builder
	must(0, errors.Join(report.WriteHTML(&page), report.WriteText(&text)))
	for _, shown := range []string{page.String(), text.String()} {
		if strings.Count(shown, "ladder_broken") != 1 || !strings.Contains(shown, "2 services") || !strings.Contains(shown, ": the card is not entitled") {
			t.Errorf("got %s", shown)
		}
	}
	for _, want := range []string{`<a href="#service-1"><bdi>Film</bdi></a>`, `<a href="#service-2">`, `id="service-2"`} {
		if !strings.Contains(page.String(), want) {
			t.Errorf("the page lacks %s", want)
		}
	}
}
