package libpq

import (
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func got[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestParameters(t *testing.T) {
	config := got(Parse("postgres://u@db.invalid/x?hostaddr=127.0.0.1&keepalives=1&keepalives_idle=9&tcp_user_timeout=5000&gssencmode=disable&sslcompression=0&search_path=s"))
	if found := got(config.LookupFunc(t.Context(), "db.invalid")); found[0] != "127.0.0.1" || len(config.RuntimeParams) != 1 || config.TLSConfig.ServerName != "db.invalid" {
		t.Errorf("goes to %v with %v", found, config.RuntimeParams)
	}
	if host := got(Parse("postgres:///x?hostaddr=127.0.0.1")).Host; host != "127.0.0.1" {
		t.Errorf("goes to %s", host)
	}
	for _, parameter := range []string{"gssencmode=require", "keepalives=many", "hostaddr=db", "requirepeer=postgres", "ssl_min_protocol_version=SSLv3"} {
		name, _, _ := strings.Cut(parameter, "=")
		if _, err := Parse("postgres://u:hush@localhost/x?" + parameter); err == nil || !strings.Contains(err.Error(), name) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%s: %v", parameter, err)
		}
	}
}

func TestRevocationLists(t *testing.T) {
	dir := t.TempDir()
	write := func(name, kind string, der []byte) string {
		if err := os.WriteFile(filepath.Join(dir, name), pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600); err != nil {
			t.Fatal(err)
		}
		return filepath.Join(dir, name)
	}
	public, key, _ := ed25519.GenerateKey(nil)
	_, otherKey, _ := ed25519.GenerateKey(nil)
	later := time.Now().Add(time.Hour)
	root := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "root"}, NotAfter: later,
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
	}
	root = got(x509.ParseCertificate(got(x509.CreateCertificate(nil, root, root, public, key))))
	leaf := got(x509.CreateCertificate(nil, &x509.Certificate{SerialNumber: big.NewInt(2), DNSNames: []string{"localhost"}, NotAfter: later}, root, otherKey.Public(), key))
	server := &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{leaf}, PrivateKey: otherKey}}}
	list := func(name string, signer ed25519.PrivateKey, serial int64, next time.Time) string {
		return write(name, "X509 CRL", got(x509.CreateRevocationList(nil, &x509.RevocationList{
			Number: big.NewInt(1), NextUpdate: next, RevokedCertificateEntries: []x509.RevocationListEntry{{SerialNumber: big.NewInt(serial), RevocationTime: later}},
		}, root, signer)))
	}
	listener := got(tls.Listen("tcp", "127.0.0.1:0", server))
	defer listener.Close()
	for path, want := range map[string]string{
		list("clean", key, 3, later): "", list("revoking", key, 2, later): "has been revoked", filepath.Join(dir, "missing"): "missing",
		list("stale", key, 3, time.Now().Add(-time.Hour)): "no current", list("forged", otherKey, 3, later): "no current",
	} {
		t.Setenv("PGSSLCRL", path)
		t.Setenv("PGSSLROOTCERT", write("root", "CERTIFICATE", root.Raw))
		for _, mode := range []string{"require", "verify-ca", "verify-full"} {
			client := tls.Client(got(net.Dial("tcp", listener.Addr().String())), got(Parse("postgres://u@localhost/x?sslmode="+mode)).TLSConfig)
			peer := got(listener.Accept())
			go peer.Read(make([]byte, 1)) //nolint:errcheck // the client has the verdict
			if err := client.Handshake(); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
				t.Errorf("%s with %s: %v", mode, path, err)
			}
			client.Close()
			peer.Close()
		}
	}
}
