package simulcrypt_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

// identity is a self-signed certificate for loopback, with its key.
type identity struct{ cert, key string }

func newIdentity(t *testing.T, save func(pem string) string) identity {
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	check(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	check(t, err)
	write := func(kind string, data []byte) string {
		path := filepath.Join(t.TempDir(), "a+b c.pem")
		check(t, os.WriteFile(path, []byte(save(string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: data})))), 0o600))
		return path
	}
	return identity{write("CERTIFICATE", cert), write("PRIVATE KEY", key)}
}

func (id identity) url(address string, trusted identity) string {
	return fmt.Sprintf("tls://%s?cert=%s&key=%s&ca=%s", address, id.cert, id.key, trusted.cert)
}

func TestMutualTLS(t *testing.T) {
	fromNotepad := func(pem string) string {
		text, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(pem, "\n", "\r\n  "))
		check(t, err)
		return text
	}
	withBOM := func(pem string) string { return "\uFEFF" + pem }
	scrambler, second, stranger := newIdentity(t, withBOM), newIdentity(t, fromNotepad), newIdentity(t, strings.TrimSpace)

	mux, muxAddress, _ := openMux(t, scrambler.url(":0", second))
	feed := generate(t, second.url(":0", scrambler), second.url(muxAddress, scrambler))
	const id = "&super_cas_id=0xFF000000"
	scs := dial(t, scrambler.url(feed.address, second)+id, mux)
	_, err := scs.OpenECMs(nil).ECM(t.Context(), request(scs, 0))
	check(t, err)
	feed.log.await(t, "sending EMMs to the MUX")

	for what, url := range map[string]string{
		"an unknown client": stranger.url(feed.address, second) + id,
		"an unknown server": scrambler.url(feed.address, stranger) + id,
		"plain TCP":         feed.address + ladderID,
	} {
		if _, err := tryDial(t, url, mux); err == nil || !strings.Contains(err.Error(), "TLS") {
			t.Errorf("%s: %v", what, err)
		}
	}
	if strings.Count(feed.log.String(), "an SCS has connected") != 1 {
		t.Error(feed.log)
	}
	if _, err := tryDial(t, identity{scrambler.cert, second.key}.url(feed.address, second)+id, mux); err == nil ||
		!strings.Contains(err.Error(), "not a certificate and its key") {
		t.Error(err)
	}
}
