package bissca

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/leaktest"
	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

// openssl runs a line in which KEY stands for a file with the example's key.
func openssl(t *testing.T, line string, input []byte) []byte {
	t.Helper()
	path := filepath.Join(t.TempDir(), "key.pem")
	must(0, os.WriteFile(path, must(testKeys(1)[0].PEM()), 0o600))
	args := strings.Fields(line)
	for i := range args {
		args[i] = strings.ReplaceAll(args[i], "KEY", path)
	}
	var messages strings.Builder
	cmd := exec.Command(testenv.Program(t, "openssl"), args...)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &messages
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("openssl %s: %v\n%s", line, err, &messages)
	}
	return out
}

const oaep = " -inkey KEY -pkeyopt rsa_padding_mode:oaep -pkeyopt rsa_oaep_md:sha256"

func TestOpenSSLOpensOurEntryAndWeOpenIts(t *testing.T) {
	key := testKeys(1)[0]
	s := newSchedule(Session{}, PreventDecodedForward, []PublicKey{key.Public})
	plain := openssl(t, "pkeyutl -decrypt"+oaep, emmsIn(s.tables[0])[0].Entries[0].sealed)
	even, odd := s.data.keys[0](), s.data.keys[1]()
	if want := slices.Concat(unhex("0029 811100"), even[:], unhex("820140 811101"), odd[:]); !bytes.Equal(plain, want) {
		t.Errorf("got %X, want the key in use, the flags and the other key", plain)
	}
	if d := must(key.open(openssl(t, "pkeyutl -encrypt"+oaep, plain))); d.keys[1]() != odd || d.flags != PreventDecodedForward {
		t.Error("OpenSSL's entry gave other data")
	}
}

func TestReadsKeysAsOpenSSLWritesThem(t *testing.T) {
	for line, private := range map[string]int{
		"pkey -in KEY -pubout": 0, "pkey -in KEY -pubout -outform DER": 0, "pkey -in KEY -pubout -text": 0,
		"rsa -in KEY -RSAPublicKey_out": 0, "rsa -in KEY -RSAPublicKey_out -outform DER": 0,
		"req -x509 -key KEY -subj /CN=receiver": 0,
		"pkey -in KEY":                          1, "pkcs8 -topk8 -nocrypt -in KEY -outform DER": 1,
		"rsa -in KEY -traditional": 1, "rsa -in KEY -traditional -outform DER": 1,
	} {
		file, err := ReadKeyFile(bytes.NewReader(openssl(t, line, nil)))
		if err != nil || len(file.Private) != private || len(file.Public) != 1 || file.Public[0].ID.String() != annexEKID {
			t.Errorf("%s: got %+v, %v", line, file, err)
		}
	}
}

func TestSaysWhatIsWrongWithAKey(t *testing.T) {
	public := func(options string) []byte {
		return openssl(t, "pkey -pubout", openssl(t, "genpkey -algorithm "+options, nil))
	}
	good := testKeys(1)[0].Public.PEM()
	for i, c := range []struct {
		content []byte
		want    string
	}{
		{public("RSA -pkeyopt rsa_keygen_bits:1024"), "1024 bits"},
		{public("RSA-PSS -pkeyopt rsa_keygen_bits:1024"), "not an RSA key"},
		{public("ED25519"), "not an RSA key"},
		{openssl(t, "ecparam -name prime256v1 -genkey", nil), "not an RSA key"},
		{openssl(t, "pkey -in KEY -aes128 -passout pass:word", nil), "passphrase"},
		{openssl(t, "rsa -in KEY -traditional -aes128 -passout pass:word", nil), "passphrase"},
		{good[:200], "damaged"},
		{nil, "no key"},
		{make([]byte, maxKeyFile+1), "1 MiB"},
	} {
		if file, err := ReadKeyFile(bytes.NewReader(c.content)); err == nil || !strings.Contains(err.Error(), c.want) || file.Public != nil {
			t.Errorf("case %d: got %v, want %q", i, err, c.want)
		}
	}
}

func TestReadsKeysAsEditorsSaveThem(t *testing.T) {
	keys := testKeys(2)
	text := string(keys[0].Public.PEM())
	lines := strings.Split(strings.TrimSpace(text), "\n")
	for name, content := range map[string]string{
		"Windows":      "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"),
		"UTF-16":       "\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00",
		"one line":     strings.ReplaceAll(text, "\n", " "),
		"in a mail":    "Hello - here is the key:\n\n  " + strings.ReplaceAll(text, "\n", "\n  ") + "\n-- \nRegards",
		"bare":         strings.Join(lines[1:len(lines)-1], "\n"),
		"first of two": text + string(keys[1].Public.PEM()),
	} {
		if file, err := ReadKeyFile(strings.NewReader(content)); err != nil || file.Public[0].ID != keys[0].Public.ID {
			t.Errorf("%s: %v", name, err)
		}
	}
	if file, err := ReadKeyFile(strings.NewReader(text[:100] + "\n" + text)); err == nil || len(file.Public) != 1 {
		t.Errorf("a bad key and a good one gave %d keys and %v", len(file.Public), err)
	}
}

func TestNothingPrintsASecret(t *testing.T) {
	keys := testKeys(1)
	r := NewReceiver(keys, nil)
	r.HandleEMM(unhex(annexEMM))
	leaktest.Check(t, keys[0], unhex(annexP))
	leaktest.Check(t, r.holders[0].sessions[Session{1, 1}], unhex(annexSessionKey))
}

func FuzzReadKeyFile(f *testing.F) {
	key := testKeys(1)[0]
	for _, seed := range [][]byte{key.Public.PEM(), key.Public.der, must(key.PEM())} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		file, err := ReadKeyFile(bytes.NewReader(content))
		if err == nil && len(file.Public) == 0 {
			t.Error("no key and no error")
		}
		for _, key := range file.Public {
			if len(must(key.seal(nil))) != sealedSize || must(ReadKeyFile(bytes.NewReader(key.PEM()))).Public[0].ID != key.ID {
				t.Error("took a key that cannot be used")
			}
		}
	})
}
