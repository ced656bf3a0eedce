// Package libpq reads a PostgreSQL URL as psql does. The driver knows most of
// libpq's parameters; this adds the others, or refuses them by name.
package libpq

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

const connectTimeout = 5 * time.Second

// settings hands out what the driver would send to the server for want of knowing it.
type settings struct {
	*pgx.ConnConfig
	faults []error
}

func (s *settings) take(name, variable string) string {
	value, given := s.RuntimeParams[name]
	delete(s.RuntimeParams, name)
	if !given && variable != "" {
		return os.Getenv(variable)
	}
	return value
}

func (s *settings) number(name string, otherwise int) int {
	text := s.take(name, "")
	n, err := strconv.ParseUint(text, 10, 31)
	if text == "" {
		return otherwise
	} else if err != nil {
		s.faults = append(s.faults, fmt.Errorf("%s cannot be %.20q; give a number", name, text))
	}
	return int(n)
}

// only refuses every value of a parameter but those that ask for nothing.
func (s *settings) only(name, variable string, harmless ...string) {
	if value := s.take(name, variable); value != "" && !slices.Contains(harmless, value) {
		s.faults = append(s.faults, fmt.Errorf("%s=%.20s is not supported; leave it out", name, value))
	}
}

// Parse returns the settings of a connection. Its errors never quote the URL, which may hold a password.
func Parse(url string) (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		return nil, errors.New("the PostgreSQL URL is not valid, or a file that it names cannot be read; write it as postgres://USER@HOST:PORT/DATABASE")
	}
	s := &settings{ConnConfig: config}
	addresses := s.take("hostaddr", "PGHOSTADDR")
	if addresses != "" && strings.HasPrefix(config.Host, "/") { // no host was named
		if s.ConnConfig, err = pgx.ParseConfig(withParameter(url, "host="+addresses)); err != nil {
			return nil, errBadAddress
		}
		s.take("hostaddr", "")
	}
	s.ConnectTimeout = cmp.Or(s.ConnectTimeout, connectTimeout)
	s.useAddresses(addresses)
	s.useDialer()
	s.useTLS()
	if name := s.take("fallback_application_name", ""); name != "" && s.RuntimeParams["application_name"] == "" {
		s.RuntimeParams["application_name"] = name
	}
	s.only("gssencmode", "PGGSSENCMODE", "disable", "prefer")
	s.only("gssdelegation", "PGGSSDELEGATION", "0")
	s.only("requirepeer", "PGREQUIREPEER")
	s.only("requiressl", "PGREQUIRESSL", "0")
	// These change nothing that a user could rely on.
	for _, name := range []string{"gsslib", "sslcompression", "load_balance_hosts"} {
		s.take(name, "")
	}
	if len(s.faults) > 0 {
		return nil, fmt.Errorf("PostgreSQL's parameter %w", errors.Join(s.faults...))
	}
	return s.ConnConfig, nil
}

func withParameter(url, parameter string) string {
	if strings.Contains(url, "?") {
		return url + "&" + parameter
	}
	return url + "?" + parameter
}

var errBadAddress = errors.New("hostaddr needs one numeric address for each host")

// useAddresses connects to given addresses, and keeps the hosts' names for their certificates.
func (s *settings) useAddresses(list string) {
	if list == "" {
		return
	}
	hosts, addresses := []string{s.Host}, strings.Split(list, ",")
	for _, fallback := range s.Fallbacks {
		hosts = append(hosts, fallback.Host)
	}
	if hosts = slices.Compact(hosts); len(hosts) != len(addresses) || slices.ContainsFunc(addresses, func(a string) bool { return a != "" && net.ParseIP(a) == nil }) {
		s.faults = append(s.faults, errBadAddress)
		return
	}
	byName := s.LookupFunc
	s.LookupFunc = func(ctx context.Context, host string) ([]string, error) {
		if i := slices.Index(hosts, host); i >= 0 && addresses[i] != "" {
			return addresses[i : i+1], nil
		}
		return byName(ctx, host)
	}
}

func (s *settings) useDialer() {
	dialer := &net.Dialer{Timeout: s.ConnectTimeout, KeepAliveConfig: net.KeepAliveConfig{
		Enable:   s.number("keepalives", 1) != 0,
		Idle:     time.Duration(s.number("keepalives_idle", 0)) * time.Second,
		Interval: time.Duration(s.number("keepalives_interval", 0)) * time.Second,
		Count:    s.number("keepalives_count", 0),
	}}
	if !dialer.KeepAliveConfig.Enable {
		dialer.KeepAlive = -1
	}
	dialer.Control = userTimeout(s.number("tcp_user_timeout", 0))
	s.DialFunc = dialer.DialContext
}

var tlsVersions = map[string]uint16{"": 0, "tlsv1": tls.VersionTLS10, "tlsv1.1": tls.VersionTLS11, "tlsv1.2": tls.VersionTLS12, "tlsv1.3": tls.VersionTLS13}

func (s *settings) tlsVersion(name, variable string) uint16 {
	text := s.take(name, variable)
	version, known := tlsVersions[strings.ToLower(text)]
	if !known {
		s.faults = append(s.faults, fmt.Errorf("%s cannot be %.20q; give TLSv1.2 or TLSv1.3", name, text))
	}
	return version
}

func (s *settings) useTLS() {
	least := s.tlsVersion("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION")
	most := s.tlsVersion("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION")
	lists := findLists(s.take("sslcrl", "PGSSLCRL"), s.take("sslcrldir", "PGSSLCRLDIR"))
	configs := []*tls.Config{s.TLSConfig}
	for _, fallback := range s.Fallbacks {
		configs = append(configs, fallback.TLSConfig)
	}
	for _, config := range configs {
		if config == nil {
			continue
		}
		config.MinVersion, config.MaxVersion = max(least, tls.VersionTLS12), most
		if lists != (revocationLists{}) {
			config.VerifyConnection = func(state tls.ConnectionState) error { return lists.check(state, config.RootCAs) }
		}
	}
}
