package simulcrypt_test

import (
	"encoding/hex"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt"
)

// awaitECM asks until the ECM comes, and checks it.
func awaitECM(t *testing.T, scs *simulcrypt.SCS, stream ca.ECMStream, number uint32) {
	t.Helper()
	var ecm []byte
	eventually(t, "an ECM comes", func() bool {
		var err error
		ecm, err = stream.ECM(t.Context(), request(scs, number))
		return err == nil
	})
	checkECM(t, ecm, number)
}

func TestAnUnrecoverableStreamLeavesTheOthersAlone(t *testing.T) {
	t.Parallel()
	var mended atomic.Bool
	terms := usualTerms
	terms.intercept = func(conn net.Conn, provision message) bool {
		broken := provision.number(0x0F) == 2 && !mended.Load()
		if broken {
			refuse(conn, provision, 0x7001)
		}
		return broken
	}
	ecmg := startECMG(t, terms)
	scs := dial(t, ecmg.url("&backup="+startECMG(t, usualTerms).address), nil)
	healthy, broken := scs.OpenECMs([]uint16{1}), scs.OpenECMs([]uint16{2})
	began := time.Now()
	for number := uint32(0); len(ecmg.received(0x0104)) < 4; number++ {
		_, err := healthy.ECM(t.Context(), request(scs, number))
		check(t, err)
		if _, err := broken.ECM(t.Context(), request(scs, 0)); err == nil || !strings.Contains(err.Error(), "error 0x7001") {
			t.Fatal(err)
		}
		time.Sleep(20 * time.Millisecond)
	}
	if took := time.Since(began); took < (250+500+1000)*time.Millisecond {
		t.Errorf("the stream was set up four times in %v", took)
	}
	mended.Store(true)
	awaitECM(t, scs, broken, 0)
	if channels, streams := len(ecmg.received(0x0001)), len(ecmg.received(0x0101)); channels != 1 || streams != 6 {
		t.Errorf("%d channels and %d streams were set up; want 1 and 6", channels, streams)
	}
}

func TestTooFewControlWordsAreNoFaultWhilePriming(t *testing.T) {
	var refused atomic.Int64 // the CP_number
	refused.Store(0xFFFF)
	ecmg := startECMG(t, ecmgTerms{version: 3, lead: 1, perMessage: 1, intercept: func(conn net.Conn, provision message) bool {
		lacking := provision.number(0x12) == int(refused.Load())
		if lacking {
			refuse(conn, provision, 0x000B)
		}
		return lacking
	}})
	scs := dial(t, ecmg.url(""), nil)
	stream := scs.OpenECMs(nil)
	ask := func(number uint32) error {
		_, err := stream.ECM(t.Context(), request(scs, number))
		return err
	}
	check(t, ask(0xFFFFFFFF))
	check(t, ask(0))

	refused.Store(0) // which primes the next connection
	ecmg.hangUp()
	eventually(t, "the SCS is back", func() bool { return ask(1) == nil })

	refused.Store(2)
	if err := ask(2); err == nil || !strings.Contains(err.Error(), "0x000B") {
		t.Error("once it is primed:", err)
	}
}

func TestAnECMIDStaysWithItsService(t *testing.T) {
	ecmg := startECMG(t, usualTerms)
	scs := dial(t, ecmg.url("&ecm_id=100&ecm_id.9=101"), nil)
	open := func(want int, services ...uint16) ca.ECMStream {
		t.Helper()
		stream := scs.OpenECMs(services)
		awaitECM(t, scs, stream, 0)
		if setups := ecmg.received(0x0101); setups[len(setups)-1].number(0x19) != want {
			t.Errorf("services %v have ECM_id %d, want %d", services, setups[len(setups)-1].number(0x19), want)
		}
		return stream
	}
	open(100, 1).Close()
	second := open(102, 2)
	open(100, 1)
	if closed := len(ecmg.received(0x0104)); closed != 1 {
		t.Error("an ECM_id is set up again before its old stream is closed")
	}
	second.Close()
	open(101, 2, 9)
	open(103, 3)
	open(102, 2)
	open(104, 2) // two streams at once cannot share one
}

func TestTheBackupTakesOver(t *testing.T) {
	t.Parallel()
	refusing := usualTerms
	refusing.intercept = func(conn net.Conn, provision message) bool {
		if provision.number(0x12) > 0 {
			refuse(conn, provision, 0x000D)
		}
		return provision.number(0x12) > 0
	}
	for name, c := range map[string]struct {
		terms            ecmgTerms
		deadAtStart, die bool
	}{
		"at the start":       {terms: usualTerms, deadAtStart: true},
		"from a dead one":    {terms: usualTerms, die: true},
		"from one that errs": {terms: refusing},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			main, backup := startECMG(t, c.terms), startECMG(t, usualTerms)
			if c.deadAtStart {
				main.die()
			}
			scs := dial(t, main.url("&access_criteria=AB&backup=tcp://"+backup.address), nil)
			stream := scs.OpenECMs([]uint16{1})
			awaitECM(t, scs, stream, 0)
			if _, onBackup := scs.Link(); onBackup != c.deadAtStart {
				t.Error("at first, on the backup:", onBackup)
			}
			if c.die {
				main.die()
			}
			awaitECM(t, scs, stream, 1)
			if up, onBackup := scs.Link(); !up || !onBackup || !slices.Equal(backup.received(0x0201)[0].first(0x0D), []byte{0xAB}) {
				t.Errorf("up: %v; on the backup: %v; it got %v", up, onBackup, backup.received(0x0201))
			}
		})
	}
}

func TestAccessCriteriaFollowTheirFile(t *testing.T) {
	path, ecmg := filepath.Join(t.TempDir(), "criteria"), startECMG(t, usualTerms)
	if _, err := tryDial(t, ecmg.url("&access_criteria.7=@"+path), nil); err == nil || !strings.Contains(err.Error(), path) {
		t.Fatal("without the file:", err)
	}
	check(t, os.WriteFile(path, []byte("01"), 0o600))
	scs := dial(t, ecmg.url("&access_criteria.7=@"+path), nil)
	stream := scs.OpenECMs([]uint16{7})
	for number, c := range []struct{ text, sent string }{
		{"0xDEAD\r\n", "dead"},
		{"\xEF\xBB\xBFde ad", ""},
		{"", ""},
		{"words", ""},
		{"\xFF\xFEB\x00E\x00\n\x00", "be"},
	} {
		check(t, os.WriteFile(path, []byte(c.text), 0o600))
		awaitECM(t, scs, stream, uint32(number))
		sent, isNew := hex.EncodeToString(ecmg.received(0x0201)[number].first(0x0D)), stream.(ca.CriteriaWatcher).HasNewCriteria()
		if sent != c.sent || isNew != (sent == "be") {
			t.Errorf("%q is sent as %q, and is new: %v", c.text, sent, isNew)
		}
	}
}
