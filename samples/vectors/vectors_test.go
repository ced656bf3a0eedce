// Package vectors checks Keyladder against the files in this folder.
package vectors

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/klad"
)

var update = flag.Bool("update", false, "write the vectors again")

func TestFilesAreCurrent(t *testing.T) {
	s := ladder(dhkem)
	v := s.values
	for name, want := range map[string][]byte{
		"x25519.txt":       s.text.Bytes(),
		"hybrid.txt":       ladder(xwing).text.Bytes(),
		"bad.txt":          badMessages(s),
		"signed.txt":       signedLadder(s).text.Bytes(),
		"signed_bad.txt":   badSignedMessages(signedLadder(s)),
		"trace.txt":        tracedLadder(s).text.Bytes(),
		"decoder/chip.key": keyFile("CHIP SECRET KEY", cat(u8(dhkem.kind), v["chip.secret"])),
		"decoder/chip.pub": keyFile("CHIP PUBLIC KEY", v["chip.public"]),
		fmt.Sprintf("decoder/cards/%x.card", v["headend"]):    keyFile("CARD", v["card"]),
		fmt.Sprintf("decoder/cards/%x.learned", v["headend"]): keyFile("LEARNED STATE", cat(v["emm.pairing"], v["emm.package_key"], v["emm.sender_keys"])),
	} {
		if *update {
			if err := errors.Join(os.MkdirAll(filepath.Dir(name), 0o755), os.WriteFile(name, want, 0o644)); err != nil {
				t.Fatal(err)
			}
		}
		if readText(name) != string(want) {
			t.Errorf("%s is not what the reference writes", name)
		}
	}
}

func readText(name string) string {
	return strings.ReplaceAll(string(must(os.ReadFile(name))), "\r\n", "\n")
}

// fields holds the lines of a file, or of one case in it.
type fields map[string]string

func parseFields(text string) fields {
	f := fields{}
	for line := range strings.Lines(text) {
		if name, value, ok := strings.Cut(line, " = "); ok && !strings.HasPrefix(line, "#") {
			f[name] = strings.TrimSpace(value)
		}
	}
	return f
}

func (f fields) bytes(name string) []byte {
	if f[name] == "" {
		panic("no vector is named " + name)
	}
	return must(hex.DecodeString(f[name]))
}

func (f fields) uint16(name string) uint16      { return binary.BigEndian.Uint16(f.bytes(name)) }
func (f fields) uint32(name string) uint32      { return binary.BigEndian.Uint32(f.bytes(name)) }
func (f fields) secret(name string) klad.Secret { return klad.Secret(f.bytes(name + ".secret")) }

func (f fields) senders(name string) (keys []klad.SenderKey) {
	for key := range slices.Chunk(f.bytes(name), 32) {
		keys = append(keys, klad.SenderKey(key))
	}
	return keys
}

func (f fields) want(t *testing.T, name string, got []byte) {
	t.Helper()
	if !bytes.Equal(got, f.bytes(name)) {
		t.Errorf("%s: got %x", name, got)
	}
}

func (f fields) chip() *klad.Chip {
	return must(klad.NewChip(klad.ChipKind(f.bytes("chip.public")[1]), f.secret("chip")))
}

// card returns the card once it has taken the three EMMs.
func (f fields) card() *emm.Card {
	card := must(emm.ParseCard(f.bytes("card")))
	for _, name := range []string{"emm.pairing", "emm.package_key", "emm.sender_keys"} {
		must(card.Learn(f.bytes(name)))
	}
	return card
}

func eachLadder(t *testing.T, test func(*testing.T, fields)) {
	for _, name := range []string{"x25519.txt", "hybrid.txt"} {
		t.Run(name, func(t *testing.T) { test(t, parseFields(readText(name))) })
	}
}

func TestReceiver(t *testing.T) {
	eachLadder(t, func(t *testing.T, f fields) {
		chip := f.chip()
		grants := must(f.card().Open(must(ecm.Parse(f.bytes("ecm")))))
		for i, period := range []string{"current", "next"} {
			m := grants[i].Message
			f.want(t, "blob", grants[i].Blob)
			f.want(t, period+".wrapped_seed", m.Seed[:])
			payload, batch := f.bytes(period+".scrambled_payload"), chip.NewBatch()
			err := errors.Join(chip.Pair(m.Signer, grants[i].Blob), chip.Load(0, m))
			batch.Add(0, payload)
			if err := errors.Join(err, batch.Flush()); err != nil {
				t.Fatal(err)
			}
			f.want(t, "payload", payload)
		}
	})
}

// Of the messages that hold a random value, only the fixed part can be compared.
func TestHeadend(t *testing.T) {
	eachLadder(t, func(t *testing.T, f fields) {
		chip, authority, sender := f.chip().Key(), klad.NewAuthority(f.secret("authority")), klad.NewSender(f.secret("sender"))
		f.want(t, "certificate", authority.Certify(chip))
		f.want(t, "revocations", authority.SignRevocations(klad.RevocationList{
			Serial: binary.BigEndian.Uint64(f.bytes("revocations.serial")), Chips: []klad.ChipID{klad.ChipID(f.bytes("revocations.chip"))},
		}))

		headend := ecm.HeadendID(f.bytes("headend"))
		issuer := emm.NewIssuer(f.uint16("system_id"), headend, f.secret("issuer"))
		f.want(t, "card", must(issuer.Issue(emm.CardNumber(f.uint32("card.number")), chip.ID())).Bytes())
		f.want(t, "emm.sender_keys", must(emm.MarshalSenderKeys(headend, f.senders("next.senders"))))

		var entitled emm.CardSet
		for _, n := range []emm.CardNumber{2, 8, 9, 10, 11, 12, 14, 15} {
			entitled.Add(n)
		}
		key := ecm.PackageKey{
			ID:     ecm.KeyID{Package: f.uint16("package.number"), Epoch: f.uint32("package.epoch")},
			Secret: ecm.PackageSecret(f.bytes("package.key")),
		}
		f.want(t, "emm.package_key", slices.Concat(issuer.SealPackageKey(sender, key, &entitled)...))

		for _, period := range []string{"current", "next"} {
			for alg := klad.CSA; alg.Valid(); alg++ {
				f.want(t, period+".k."+alg.String(), klad.ControlWord(alg, klad.Seed(f.bytes(period+".seed")), f.senders(period+".senders")))
			}
		}
	})
}

func TestDecoderFolder(t *testing.T) {
	f := parseFields(readText("x25519.txt"))
	f.want(t, "chip.public", must(client.ChipKey("decoder")).Bytes())
	client := must(client.Open("decoder", client.Options{ReadOnly: true}))
	defer client.Close()
	payload, batch := f.bytes("next.scrambled_payload"), client.NewBatch()
	batch.Add(must(client.OpenECM(f.bytes("ecm"))).Next, payload)
	if err := batch.Flush(); err != nil {
		t.Fatal(err)
	}
	f.want(t, "payload", payload)
}

var errIgnored = errors.New("ignored")

func TestBadMessages(t *testing.T) { refusesAll(t, parseFields(readText("x25519.txt")), "bad.txt") }

func refusesAll(t *testing.T, good fields, file string) {
	t.Helper()
	failures := map[string]error{
		"malformed": klad.ErrMalformed, "version": klad.ErrVersion, "signature": klad.ErrSignature, "wrong-chip": klad.ErrWrongChip,
		"authentication": ecm.ErrAuthentication, "other-headend": emm.ErrNoCard,
		"no-sender-keys": emm.ErrNoSenderKeys, "not-entitled": emm.ErrNotEntitled, "ignored": errIgnored,
	}
	for _, text := range strings.Split(readText(file), "\n\n")[1:] {
		bad := parseFields(text)
		if err := good.receive(bad["input"], bad.bytes("bytes")); err == nil || !errors.Is(err, failures[bad["expect"]]) {
			t.Errorf("%s: got %v, want %s", bad["case"], err, bad["expect"])
		}
	}
}

func (f fields) receive(input string, message []byte) (err error) {
	authority := klad.AuthorityKey(f.bytes("authority.public"))
	switch input {
	case "ecm":
		var e *ecm.ECM
		if e, err = ecm.Parse(message); err == nil {
			_, err = f.card().Open(e)
		}
	case "emm":
		var learned bool
		if learned, err = f.card().Learn(message); err == nil && !learned {
			err = errIgnored
		}
	case "blob":
		err = f.chip().Pair(f.senders("sender.public")[0], message)
	case "certificate":
		_, err = authority.VerifyCertificate(message)
	case "revocations":
		_, err = authority.VerifyRevocations(message)
	}
	return err
}
