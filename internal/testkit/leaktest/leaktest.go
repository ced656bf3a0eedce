// Package leaktest looks for secrets in all that fmt and slog make of a value.
package leaktest

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"log/slog"
	"reflect"
	"strings"
	"testing"
)

// Check fails the test if a way of printing value shows one of the secrets.
// value is also printed without its pointer, if it is one.
func Check[T any](t testing.TB, value T, secrets ...[]byte) {
	t.Helper()
	printed := Print(value)
	if v := reflect.ValueOf(value); v.Kind() == reflect.Pointer {
		printed += Print(v.Elem())
	}
	for i, secret := range secrets {
		if Shows(printed, secret) {
			t.Errorf("printing a %T shows secret %d", value, i)
		}
	}
}

// Print returns value under every verb of fmt and both handlers of slog.
func Print[T any](value T) string {
	var out bytes.Buffer
	for _, verb := range strings.Fields("%v %+v %#v %s %q %x %X %d %o %c %U %t %e") {
		fmt.Fprintf(&out, verb+"\n", value)
	}
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "value", value)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "value", value)
	return out.String()
}

// Hidden puts value in an unexported field, where fmt ignores its methods.
func Hidden[T any](value T) struct{ value T } { return struct{ value T }{value} }

// Shows reports whether text holds the first six bytes of a secret, in any of
// the usual spellings.
func Shows(text string, secret []byte) bool {
	start := secret[:6]
	decimal := strings.Trim(fmt.Sprintf("%d", start), "[]")
	literal := strings.TrimSuffix(strings.TrimPrefix(fmt.Sprintf("%#v", start), "[]byte{"), "}")
	for _, spelling := range []string{
		string(start), fmt.Sprintf("%x", start), fmt.Sprintf("%X", start), base64.StdEncoding.EncodeToString(start),
		decimal, strings.ReplaceAll(decimal, " ", ","), literal,
	} {
		if strings.Contains(text, spelling) {
			return true
		}
	}
	return false
}
