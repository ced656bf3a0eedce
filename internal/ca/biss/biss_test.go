package biss

import (
	"encoding/hex"
	"testing"
)

func unhex(t *testing.T, digits string) []byte {
	t.Helper()
	data, err := hex.DecodeString(digits)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestControlWord1(t *testing.T) {
	if got := hex.EncodeToString(ControlWord1([6]byte(unhex(t, "a13dbc42908f")))); got != "a13dbc9a42908f61" {
		t.Errorf("got %s", got)
	}
}

func TestSessionWord(t *testing.T) {
	for _, test := range []struct{ name, encrypted, id, want string }{
		// The textbook example of DES: key 133457799BBCDFF1 and plaintext 0123456789ABCDEF.
		// The id is that key without its parity bits, and the result the middle bits of the plaintext.
		{"BISS1", "85e813540f0ab405", "12695bc9b7b7f8", "0118b31159b7"},
		// FIPS 197, appendix C.1.
		{"BISS2", "69c4e0d86a7b0430d8cdb78070b4c55a", "000102030405060708090a0b0c0d0e0f", "00112233445566778899aabbccddeeff"},
		{"one of each", "85e813540f0ab405", "000102030405060708090a0b0c0d0e0f", ""},
	} {
		got, err := SessionWord(unhex(t, test.encrypted), unhex(t, test.id))
		if hex.EncodeToString(got) != test.want || (err != nil) != (test.want == "") {
			t.Errorf("%s: got %x, %v; want %s", test.name, got, err, test.want)
		}
	}
}
