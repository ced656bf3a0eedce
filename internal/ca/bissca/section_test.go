package bissca

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rsa"
	"encoding/hex"
	"errors"
	"math/big"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/format/length"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// The example in Annex C of the standard, and whole sections around it. Its key is published.
const (
	annexP = "FB40DDF939AD0B92AB4E61978ACCAE5FC515188472EB8C1C5FF4C288C11F269CEE995A416E927A78BDCF934C9DFBCD415763B141CA498551CA931FA1D5A68A6E" +
		"23B64DFF169C048D79E224534FB3662FF8514D0523C8A6D21522AE9EC6DECD03BB32782CB820D445FD2A63DE10481FD22C3B1E88B106D8EBDFE3C19715CE44F3"
	annexQ = "C1DA272C4B4C44F12EE010E70B976DF5A4E22AB9B28EB3C03CDB7BDEC69424EA2FE60FE8AB0D2A46E473FD490E362EF0A2AE6CBF0B13B6CA314FB8744F7BA256" +
		"61BD949D8BD3BAF4FF3488B94CFE02B86BEE9A76371CE4371A720217D576B8D6E937A041896A2AB376F8038ED8589ED271D5DDD5D68DF30709E25B89E4090591"
	annexSealed = "4FDFA98A0AB55F681F6FEC2B38F4697F460FC9208EA2BBC51B1684F501187F6E09D5243007549F22437187FFA82D2BB53ED5BAED02D6BD1D0B5807411AE06023" +
		"CB923B4F895FDB5F611F397099408AD1756621A056909BA80A6FC59E68A71DE56AAC60EBDC24E93B1A0BC87E1600FE75EACFE06A2D66739F16CBC9E74B7BCB08" +
		"88DF1777CAC58E0D1444E55F4C802B39D8F4163720E6DD505C6DCA7CA2D3956D457E82E68EC3980A6EAD3CFEA888D3C25A4EC88F60737DE8F3A7B3D407E29A5C" +
		"3914063FCB1404BF3337162EDD04B70CD7302A07CDD10EE1845DAFEAA84CC6924366ADB2593C5843CDE51C375852101F02E4D165A62728E61B99218F123A8E24"
	annexEKID       = "1D68E8A452155523"
	annexSessionKey = "298238BE84AE1D6CD62AE95290649DF1"
	annexIV         = "6DFDBF58B0394B4AAAA4EF865F63BF86"
	annexEven       = "9D42C2ECD2DE5B15F227AEA7DBA5F8F0"
	annexOdd        = "1C273FC4BD664B40FD8CD3B05B26D342"

	annexECM = "80B03E0001C10000 0001 1000 7F" + annexIV + "218BF6FAC39FACE825CD1EDEB7BF6A17 10F93B6E5D94F5CC38520574B14B1940 EA629FD6"
	annexEMM = "81B1170001C10000 0001 81 0F F000" + annexEKID + annexSealed + "27F6E466"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func unhex(text string) []byte { return must(hex.DecodeString(strings.ReplaceAll(text, " ", ""))) }

// keyWith makes a key from the example's primes, which is far quicker than finding new ones.
func keyWith(exponent int) (PrivateKey, bool) {
	p, q, one := new(big.Int).SetBytes(unhex(annexP)), new(big.Int).SetBytes(unhex(annexQ)), big.NewInt(1)
	order := new(big.Int).Mul(new(big.Int).Sub(p, one), new(big.Int).Sub(q, one))
	d := new(big.Int).ModInverse(big.NewInt(int64(exponent)), order)
	if d == nil {
		return PrivateKey{}, false
	}
	return must(newPrivateKey(&rsa.PrivateKey{PublicKey: rsa.PublicKey{N: new(big.Int).Mul(p, q), E: exponent}, D: d, Primes: []*big.Int{p, q}})), true
}

// testKeys returns different keys, of which the first is the example's.
func testKeys(n int) (keys []PrivateKey) {
	for exponent := 65537; len(keys) < n; exponent += 2 {
		if key, ok := keyWith(exponent); ok {
			keys = append(keys, key)
		}
	}
	return keys
}

// wordsOf opens an ECM as a receiver would, and returns the even and the odd word.
func wordsOf(r *Receiver, section []byte) ([2][]byte, error) {
	e := must(ParseECM(section))
	key, err := r.sessionKey(&e)
	if err != nil {
		return [2][]byte{}, err
	}
	return e.open(key), nil
}

func TestReceivesTheStandardsExample(t *testing.T) {
	keys := testKeys(1)
	r := NewReceiver(keys, nil)
	if keys[0].Public.ID.String() != annexEKID || !r.HandleEMM(unhex(annexEMM)) || r.HandleEMM(unhex(annexEMM)) {
		t.Fatalf("the EMM must be news once, for %v", keys[0].Public.ID)
	}
	slots, batch := must(r.OpenECM(unhex(annexECM))), r.NewBatch()
	for slot, word := range map[klad.Slot]string{slots.Current: annexEven, slots.Next: annexOdd} {
		text := make([]byte, 32)
		cipher.NewCBCEncrypter(must(aes.NewCipher(unhex(word))), []byte("DVBTMCPTAESCISSA")).CryptBlocks(text, text)
		batch.Add(slot, text)
		if err := batch.Flush(); err != nil || !bytes.Equal(text, make([]byte, 32)) {
			t.Errorf("the word %s is not in its slot: %v", word, err)
		}
	}
}

func TestWritesTheStandardsExample(t *testing.T) {
	session := Session{1, 1}
	e := ECM{Session: session, iv: [16]byte(unhex(annexIV))}
	e.seal(sessionKeyOf([16]byte(unhex(annexSessionKey))), [2][]byte{unhex(annexEven), unhex(annexOdd)})
	m := EMM{Session: session, Table: 0x81, LastTable: 0x81, Entries: []Entry{{EKID(unhex(annexEKID)), unhex(annexSealed)}}}
	sender := &Sender{schedule: &schedule{session: session}}
	for want, got := range map[string][]byte{
		annexECM: e.marshal(), annexEMM: m.marshal(), "090A2610E101 800400010001": ca.EMMDescriptor(sender, 0x101),
	} {
		if !bytes.Equal(got, unhex(want)) {
			t.Errorf("got %X, want %s", got, want)
		}
	}
}

// withCRC ends a section that has lost its CRC and whose length may be wrong.
func withCRC(parts ...[]byte) []byte {
	section := append(slices.Concat(parts...), 0, 0, 0, 0)
	length.Set(section[1:], len(section)-length.SectionHeader)
	ts.Section(section).SetVersion(ts.Section(section).Version())
	return section
}

func TestReadsWhatOtherSendersWrite(t *testing.T) {
	body := unhex(annexECM)[13:61]
	for name, sections := range map[string][2][]byte{
		"reserved bits of zero": {
			withCRC(unhex("81F0000001010000 0001 81 00 0000" + annexEKID + annexSealed)), withCRC(unhex("80F0000001010000 0001 0000 00"), body),
		},
		"descriptors in every loop": {
			withCRC(unhex("81B0000001C10000 0001 81 1F F002 9000 0102030405060708" + annexSealed + "F003 9001AA" + annexEKID + annexSealed + "F000")),
			withCRC(unhex("80B0000001C10000 0001 1003 9001AA 7F"), body),
		},
		"a later section of a later table": {withCRC(unhex("83B0000001C10102 0001 84 0F F000" + annexEKID + annexSealed)), unhex(annexECM)},
	} {
		r := NewReceiver(testKeys(1), nil)
		r.HandleEMM(sections[0])
		if words, err := wordsOf(r, sections[1]); err != nil || !bytes.Equal(words[1], unhex(annexOdd)) {
			t.Errorf("%s: got %X, %v", name, words, err)
		}
	}
}

func TestSessionDataComesInAnyOrder(t *testing.T) {
	const even, odd, flags = "811100" + annexEven, "811101" + annexOdd, "8201BF"
	for _, loop := range []string{even + flags + odd, odd + even + flags, flags + "9002AAAA" + odd} {
		d, err := parseSessionData(append([]byte{0xF0, byte(len(loop) / 2)}, unhex(loop)...))
		if err != nil || d.keys[1]() != [16]byte(unhex(annexOdd)) || d.flags != PreventDescrambledForward|InsertWatermark {
			t.Errorf("%s: got flags %v, %v", loop, d.flags, err)
		}
	}
	for _, loop := range []string{flags, "811102" + annexEven, even + "8200", even + "90"} {
		if _, err := parseSessionData(append([]byte{0, byte(len(loop) / 2)}, unhex(loop)...)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: got %v", loop, err)
		}
	}
}

func TestDamageIsRefused(t *testing.T) {
	for _, section := range [][]byte{unhex(annexECM), unhex(annexEMM)} {
		for at := range section {
			damaged := bytes.Clone(section)
			damaged[at] ^= 0x10
			for _, bad := range [][]byte{damaged, section[:at]} {
				_, ecmErr := ParseECM(bad)
				if _, emmErr := ParseEMM(bad); !errors.Is(ecmErr, ErrMalformed) || !errors.Is(emmErr, ErrMalformed) {
					t.Fatalf("took %X", bad)
				}
			}
		}
	}
}

// The fuzzer cannot guess a CRC, so it gets one.
func FuzzSections(f *testing.F) {
	for _, seed := range [][]byte{unhex(annexECM), unhex(annexEMM)} {
		f.Add(seed[:len(seed)-4])
	}
	keys := testKeys(1)
	f.Fuzz(func(t *testing.T, data []byte) {
		if len(data) < 8 || len(data) > ts.MaxSectionSize-4 {
			return
		}
		section := withCRC(data)
		if e, err := ParseECM(section); err == nil && must(ParseECM(e.marshal())) != e {
			t.Error("the ECM is written otherwise than it was read")
		}
		if m, err := ParseEMM(section); err == nil && !reflect.DeepEqual(must(ParseEMM(m.marshal())).Entries, m.Entries) {
			t.Error("the EMM is written otherwise than it was read")
		}
		r := NewReceiver(keys, nil)
		r.HandleEMM(section)
		if _, err := r.OpenECM(unhex(annexECM)); err == nil && !bytes.Contains(section, unhex(annexSealed)) {
			t.Error("got a key from an EMM that has none")
		}
	})
}

func FuzzSessionData(f *testing.F) {
	f.Add(unhex("0016 811100" + annexSessionKey + "820100"))
	f.Add(unhex("0029 811101" + annexOdd + "8201E0 811100" + annexEven))
	f.Fuzz(func(t *testing.T, plain []byte) {
		d, err := parseSessionData(plain)
		if err != nil || d.keys[0] == nil || d.keys[1] == nil {
			return
		}
		if again := must(parseSessionData(d.marshal(1))); !bytes.Equal(again.marshal(0), d.marshal(0)) {
			t.Error("it is written otherwise than it was read")
		}
	})
}
