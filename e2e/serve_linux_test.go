package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/testkit/pgtest"
	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

var serverAddress = regexp.MustCompile(`address=(http\S+)\)`)

// serving starts casctl serve on a free port of loopback, and returns its URL.
func serving(t *testing.T, args ...string) (*process, string) {
	t.Helper()
	server := command(t, "casctl", append([]string{"serve", "--listen", "0"}, args...)...).start().says("serving the console")
	return server, serverAddress.FindStringSubmatch(server.stderr.String())[1]
}

func casctlPrints(t *testing.T, args ...string) string {
	t.Helper()
	return strings.TrimSpace(command(t, "casctl", args...).succeeds().stdout.String())
}

// request wants a status, and returns the body.
func request(t *testing.T, client *http.Client, token, method, url, body string, status int) string {
	t.Helper()
	r, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	r.Header.Set("Authorization", "Bearer "+token)
	response, err := client.Do(r)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != status {
		t.Fatalf("%s %s: %s, %v, want %d: %s", method, url, response.Status, err, status, answer)
	}
	return string(answer)
}

func TestTwoServersSellTelevision(t *testing.T) {
	t.Parallel()
	test := func(t *testing.T, location string) {
		dir := t.TempDir()
		in := func(name string) string { return filepath.Join(dir, name) }
		at := []string{"--headend", location, "--key-file", in("key")}
		casctl := func(args ...string) string { return casctlPrints(t, append(args, at...)...) }
		casctlPrints(t, "demo", dir)
		casctlPrints(t, "chip", "new", in("viewer"))
		casctlPrints(t, "authority", "certify", in("viewer"), "--authority", in("authority"))
		casctlPrints(t, "authority", "publish", "-o", in("bundle"), "--authority", in("authority"))
		chip := casctlPrints(t, "chip", "id", in("viewer"))
		casctl("headend", "init", "--trust", in("authority/authority.pub"))
		casctl("headend", "import", in("bundle"))
		casctl("card", "issue", chip, "--decoder", in("viewer"))
		token := casctl("token", "new", "shop", "--role", "admin")
		first, one := serving(t, at...)
		second, other := serving(t, at...)
		call := func(method, url, body string, status int) string {
			return request(t, http.DefaultClient, token, method, url, body, status)
		}
		watch := func(status int) {
			clip := filepath.Join(testenv.Root(t), "samples", "clip.ts")
			command(t, "scrambler", append(at, "-i", clip, "-o", in("out.ts"))...).succeeds()
			command(t, "descrambler", "--decoder", in("viewer"), "-i", in("out.ts"), "-o", os.DevNull).start().exits(status)
		}
		card := "/v1/cards/" + chip
		call("PUT", one+"/v1/packages/all", `{"services":[]}`, 200)
		watch(3)

		// Each server may be the one that acts, and only one does.
		start := time.Now().Add(2 * time.Second).Truncate(time.Second)
		call("PUT", one+card+"/subscriptions/all", fmt.Sprintf(`{"from":%q}`, start.Format(time.RFC3339)), 200)
		soldInTime := time.Now().Before(start)
		eventually(t, "it starts", func() bool { return strings.Contains(call("GET", other+card, "", 200), `"state":"active"`) })
		watch(0)
		end := time.Now().Add(2 * time.Second).Truncate(time.Second)
		call("PUT", one+card+"/subscriptions/all", fmt.Sprintf(`{"until":%q}`, end.Format(time.RFC3339)), 200)
		cutInTime := time.Now().Before(end)
		first.signal(syscall.SIGKILL).exits(-1)
		eventually(t, "it ends", func() bool { return strings.Contains(call("GET", other+card, "", 200), `"state":"ended"`) })

		var log struct{ Entries []struct{ Time time.Time } }
		for action, c := range map[string]struct {
			due    time.Time
			waited bool // on a busy machine, its time may have come before the sale
		}{"start": {start, soldInTime}, "end": {end, cutInTime}} {
			err := json.Unmarshal([]byte(call("GET", other+"/v1/log?actor=schedule&action="+action, "", 200)), &log)
			if c.waited && (err != nil || len(log.Entries) != 1 || log.Entries[0].Time.Before(c.due)) {
				t.Errorf("the %s at %s is logged as %v, %v", action, c.due, log.Entries, err)
			}
		}
		casctl("token", "revoke", "shop", "--dry-run")
		call("GET", other+card, "", 200)
		casctl("token", "revoke", "shop")
		call("GET", other+card, "", 401)
		if second.stop(syscall.SIGTERM); strings.Contains(second.stderr.String()+first.stderr.String()+casctl("log"), token) {
			t.Error("the token was written out")
		}
	}
	t.Run("SQLite", func(t *testing.T) { t.Parallel(); test(t, t.TempDir()) })
	t.Run("PostgreSQL", func(t *testing.T) { t.Parallel(); test(t, pgtest.New(t).URL(t)) })
}

func TestDemoLeadsToTheConsoleOverTLS(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	cert, key := filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	jar, _ := cookiejar.New(nil)
	// renew returns a browser that trusts only the new certificate.
	renew := func() *http.Client {
		command(t, "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=test",
			"-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key).succeeds()
		roots := x509.NewCertPool()
		roots.AppendCertsFromPEM(readFile(t, cert))
		return &http.Client{Jar: jar, Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}}
	}
	browser := renew()
	advice := command(t, "casctl", "demo", dir).succeeds().stderr.String()
	_, line, _ := strings.Cut(strings.TrimSpace(advice), "casctl serve ")
	server, url := serving(t, append(strings.Fields(line), "--tls-cert", cert, "--tls-key", key)...)
	eventually(t, "the link is printed", func() bool { return strings.HasSuffix(server.stdout.String(), "\n") })
	if page := request(t, browser, "", "GET", url, "", 200); !strings.Contains(page, "Your token") {
		t.Errorf("without the link: %s", page)
	}
	request(t, browser, "", "GET", strings.TrimSpace(server.stdout.String()), "", 200)
	if page := request(t, renew(), "", "GET", url, "", 200); !strings.Contains(page, `id="subscribers">1<`) {
		t.Errorf("after the link: %s", page)
	}
	server.stop(syscall.SIGINT)
	if left := casctlPrints(t, "token", "list", "--json", "--headend", filepath.Join(dir, "headend")); left != "[]" {
		t.Errorf("tokens are left: %s", left)
	}
}
