package server

import (
	"errors"
	"testing"

	"github.com/keyladder/keyladder/internal/message/fault"
)

// Nothing here listens or connects.
func TestResolve(t *testing.T) {
	for e, want := range map[Endpoint]string{
		{Address: "8080"}:                       "127.0.0.1:8080",
		{Address: "[::1]:8080"}:                 "[::1]:8080",
		{Address: ":8080", CertFile: "cert"}:    ":8080",
		{Address: ":8080", AllowPlain: true}:    ":8080",
		{Address: ":8080"}:                      "",
		{Address: "0.0.0.0:8080"}:               "",
		{Address: "[::]:8080"}:                  "",
		{Address: "65536"}:                      "",
		{Address: ""}:                           "",
		{Address: "127.0.0.1"}:                  "",
		{Address: "http://127.0.0.1:8080"}:      "",
		{Address: "127.0.0.1:", CertFile: "ce"}: "",
	} {
		got, err := e.Resolve()
		if want == "" && !errors.Is(err, fault.ErrInvalid) || want != "" && got.String() != want {
			t.Errorf("%+v: got %v, %v, want %q", e, got, err, want)
		}
	}
}
