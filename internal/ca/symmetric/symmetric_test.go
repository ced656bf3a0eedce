package symmetric

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"os/exec"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/leaktest"
	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func unhex(text string) []byte { return must(hex.DecodeString(text)) }

// docs/ladders.md says which of the vectors are independently confirmed.
var (
	secrets = Secrets{SCK: Key(unhex("77656C636F6D65746F6D797061727479")), Mask: Key(unhex("F0F1F2F3F4F5F6F7F8F9FAFBFCFDFEFF"))}
	owner   = Owner{Vendor: 0x2A42, Module: 0xA5}
	ek2     = Message(unhex("202122232425262728292A2B2C2D2E2F"))
	ek1     = Message(unhex("101112131415161718191A1B1C1D1E1F"))
	nonce   = Message(unhex("A0A1A2A3A4A5A6A7A8A9AAABACADAEAF"))
	word    = unhex("BCFBB26913BABE8B68E1DA5B24AD861F")
)

func same(t *testing.T, what string, got []byte, want string) {
	t.Helper()
	if !bytes.Equal(got, unhex(want)) {
		t.Errorf("%s is %X, want %s", what, got, want)
	}
}

func TestRootKeys(t *testing.T) {
	for name, want := range map[string]string{
		"1":  "84D5EA9EE575273093642BD887669FCF",
		"1a": "FEE70CDEA92DC51ED9824AF14B8FA2D3",
		"2":  "E3916163F1E4E0D7753ACC77BEC66F3B",
		"2a": "769474298E9CFCE1462D9CEE1F08A2CE",
		"2B": "64B4FF72DFD23A4CEA8E627AF9D55CD0",
	} {
		k3 := must(ParseProfile(name)).Root(secrets, owner)
		same(t, "K3 of profile "+name, k3[:], want)
	}
}

func TestLadders(t *testing.T) {
	for _, v := range []struct {
		profile                       string
		cipher                        Cipher
		k2, k1, ecw8, ecw16, response string
	}{
		{
			"1", TripleDES, "C16BF4B20433987D001E68DF54960F8F", "50BDEBF4648C13024B332311F4F6AFDE",
			"3A77C880A42AF2BB", "3A77C880A42AF2BBB3A95B27DC867E38", "4CE15053BE7C92811FD341453011C98A",
		},
		{
			"2", AES, "FAA3629B21A67B1BBB85BBC19ED5F125", "E7D36B2028416446CA6E04C24A51F142",
			"B1D002F4011FAD40379E9EC71C1AD39E", "555E4AF6815EFE94BC705AAC8B3A1EFD", "4F926A711FDB61069DA432D31C94E947",
		},
		{
			"2b", AES, "77EE6EABE38A9786CB13E4971D69F06D", "9D0F28D85AB309F75E62A0D28B368676",
			"0D6F1A91F8F490ADD391E298EEDA75A9", "260EA59A7163BF1E0F641469F3F60B4F", "60B2243373404B653EA8506D68FA3212",
		},
	} {
		t.Run(v.profile, func(t *testing.T) {
			k2 := v.cipher.Unwrap(must(ParseProfile(v.profile)).Root(secrets, owner), ek2)
			k1 := v.cipher.Unwrap(k2, ek1)
			response := v.cipher.Respond(k2, nonce)
			same(t, "K2", k2[:], v.k2)
			same(t, "K1", k1[:], v.k1)
			same(t, "the response", response[:], v.response)
			for size, ecw := range map[int]string{8: v.ecw8, 16: v.ecw16} {
				same(t, "the ECW", must(v.cipher.WrapWord(k1, word[:size])), ecw)
				same(t, "the control word", must(v.cipher.UnwrapWord(k1, unhex(ecw), size)), hex.EncodeToString(word[:size]))
			}
		})
	}
}

func TestRungsAgreeWithOpenSSL(t *testing.T) {
	openssl, random := testenv.Program(t, "openssl"), rand.NewChaCha8([32]byte{1})
	for c, name := range map[Cipher]string{AES: "-aes-128-ecb", TripleDES: "-des-ede"} {
		var upper, lower Key
		must(random.Read(upper[:]))
		must(random.Read(lower[:]))
		cmd := exec.CommandContext(t.Context(), openssl, "enc", name, "-nopad", "-K", hex.EncodeToString(upper[:]))
		cmd.Stdin = bytes.NewReader(lower[:])
		want := Message(must(cmd.Output()))
		if c.Wrap(upper, lower) != want || c.Unwrap(upper, want) != lower {
			t.Errorf("%s differs from openssl enc %s", c, name)
		}
	}
}

func TestWrongLengthsAreRefused(t *testing.T) {
	if _, err := AES.WrapWord(Key{}, word[:6]); err == nil {
		t.Error("a control word of 6 bytes is wrapped")
	}
	if _, err := AES.UnwrapWord(Key{}, word[:8], 8); err == nil {
		t.Error("half a block of AES is unwrapped")
	}
}

func TestSecretsDoNotPrint(t *testing.T) { leaktest.Check(t, secrets, secrets.SCK[:], secrets.Mask[:]) }
