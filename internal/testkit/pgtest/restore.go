package pgtest

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
)

// Restore runs the SQL of a dump in a new database, and returns its URL.
func (s *Server) Restore(t testing.TB, dump []byte) string {
	t.Helper()
	name := fmt.Sprintf("restored%d", s.schemas.Add(1))
	if err := s.exec("CREATE DATABASE " + name); err != nil {
		t.Fatal(err)
	}
	url := strings.Replace(s.url(), "/postgres?", "/"+name+"?", 1)
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	if _, err := conn.Exec(t.Context(), string(dump)); err != nil {
		t.Fatal(err)
	}
	return url
}
