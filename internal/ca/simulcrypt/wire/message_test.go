package wire

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// tshark cuts the messages out of the captures, and says what they hold.
func TestEveryCapturedMessageParsesAndIsWrittenAgain(t *testing.T) {
	for name, messages := range map[string]int{"ecmg.pcapng": 9, "emmg-1.pcapng": 24, "emmg-2.pcapng": 24} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			out, err := exec.Command(testenv.Program(t, "tshark"), "-n", "-r", testenv.StreamPath(t, name),
				"-d", "tcp.port==2222,simulcrypt", "-d", "tcp.port==4444,simulcrypt", "-d", "udp.port==4444,simulcrypt",
				"-Y", "simulcrypt", "-T", "fields", "-e", "tcp.payload", "-e", "udp.payload",
				"-e", "simulcrypt.message.type", "-e", "simulcrypt.parameter.len").Output()
			if err != nil {
				t.Fatal(err)
			}
			lines := strings.Split(strings.TrimSpace(string(out)), "\n")
			if len(lines) != messages {
				t.Fatalf("tshark finds %d messages, want %d", len(lines), messages)
			}
			for _, line := range lines {
				columns := strings.Fields(line)
				data := unhex(t, columns[0])
				m, err := Parse(data)
				if err != nil {
					t.Fatalf("%s: %v", line, err)
				}
				var lengths []string
				for _, p := range m.Params {
					if len(p.Value) > 0 { // tshark does not show an empty last parameter
						lengths = append(lengths, fmt.Sprint(len(p.Value)))
					}
				}
				if got, want := fmt.Sprintf("0x%04x %s", m.Type, strings.Join(lengths, ",")), strings.Join(columns[1:], " "); got != want {
					t.Errorf("type and lengths are %s, tshark says %s", got, want)
				}
				if again, err := m.Marshal(); err != nil || !bytes.Equal(again, data) {
					t.Errorf("%x is written again as %x, %v", data, again, err)
				}
			}
		})
	}
}

const provisionHex = "02 0201 0026 000E00020001 000F00020001 001200020000 0014000A00000123456789ABCDEF 80550002CAFE"

func TestFieldsNameTheFirstFault(t *testing.T) {
	m, err := Parse(unhex(t, provisionHex))
	if err != nil {
		t.Fatal(err)
	}
	fields := m.Fields()
	if fields.Uint16(ECMStreamID) != 1 || fields.Uint16Or(CPDuration, 7) != 7 || fields.Err() != nil {
		t.Fatal("good parameters are misread:", fields.Err())
	}
	fields.Uint32(CPNumber)
	fields.Uint16(ECMID)
	if got := fields.Err().Error(); got != "wrong parameter length (0x0012)" {
		t.Error(got)
	}
}

func TestMessagesPrintNoValues(t *testing.T) {
	m := Message{Params: []Param{Bytes(CPCWCombination, []byte("secret"))}}
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d"} {
		if text := fmt.Sprintf(verb, m); strings.Contains(text, "secret") || strings.Contains(text, "736563") ||
			strings.Contains(text, "115") || strings.Contains(text, "0x73") {
			t.Errorf("%s prints %s", verb, text)
		}
	}
}

func TestOversizedMessageIsNotWritten(t *testing.T) {
	if _, err := (Message{Params: []Param{Bytes(Datagram, make([]byte, 65532))}}).Marshal(); err == nil {
		t.Error("its length has wrapped")
	}
}

func FuzzParse(f *testing.F) {
	f.Add(unhex(f, provisionHex))
	f.Add(unhex(f, "03 0005 0013 000E00020001 700000020013 70010003414243"))
	f.Add(unhex(f, "02 0001 0004 000E0002"))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Parse(data)
		if err != nil {
			return
		}
		if again, err := m.Marshal(); err != nil || !bytes.Equal(again, data) {
			t.Fatalf("written again as %x, %v", again, err)
		}
		if text := ECMG.Refusal(m).Error(); strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Fatalf("a peer can make us print %q", text)
		}
	})
}
