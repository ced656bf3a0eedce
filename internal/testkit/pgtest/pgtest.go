// Package pgtest runs a throw-away PostgreSQL server for a test.
package pgtest

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

// A Server listens on loopback until its test ends.
type Server struct {
	bin, dir string
	port     int
	process  *exec.Cmd
	ended    chan struct{}
	schemas  atomic.Int64
}

// New makes a cluster and starts it.
func New(t testing.TB) *Server {
	t.Helper()
	s := &Server{bin: findPrograms(t)}
	var err error
	// Not t.TempDir, whose parent the server's user may not enter.
	if s.dir, err = os.MkdirTemp("", "keyladder-pg"); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		s.Stop()
		os.RemoveAll(s.dir)
	})
	initdb := s.command(t, "initdb", "--no-sync", "--auth=trust", "--username=test", "--encoding=UTF8", "--locale=C")
	if out, err := initdb.CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, out)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s.port = listener.Addr().(*net.TCPAddr).Port
	listener.Close()
	s.Start(t)
	return s
}

func findPrograms(t testing.TB) string {
	if debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(debian) > 0 {
		return filepath.Dir(debian[len(debian)-1])
	}
	return filepath.Dir(testenv.Program(t, "initdb"))
}

func (s *Server) command(t testing.TB, program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(s.bin, program), append(args, "-D", filepath.Join(s.dir, "data"))...)
	cmd.Dir = s.dir
	confine(t, cmd)
	return cmd
}

// Start starts a server that has been stopped, and waits until it answers.
func (s *Server) Start(t testing.TB) {
	t.Helper()
	s.process = s.command(t, "postgres", "-F", "-h", "127.0.0.1", "-p", fmt.Sprint(s.port), "-k", "")
	if err := s.process.Start(); err != nil {
		t.Fatal(err)
	}
	s.ended = make(chan struct{}, 1)
	go func() {
		_ = s.process.Wait() // only the fact that it has ended matters
		s.ended <- struct{}{}
	}()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		err := s.exec("SELECT 1")
		if err == nil {
			return
		}
		if len(s.ended) > 0 || time.Now().After(deadline) {
			t.Fatalf("PostgreSQL did not start: %v", err)
		}
	}
}

// Stop ends the server and all its connections.
func (s *Server) Stop() {
	if s.process != nil {
		_ = s.process.Process.Signal(os.Interrupt) // it may have ended by itself
		<-s.ended
		s.process = nil
	}
}

// URL returns a new, empty place on the server.
func (s *Server) URL(t testing.TB) string {
	t.Helper()
	schema := fmt.Sprintf("test%d", s.schemas.Add(1))
	if err := s.exec("CREATE SCHEMA " + schema); err != nil {
		t.Fatal(err)
	}
	return s.url() + "&search_path=" + schema
}

// Dump returns all that a backup of the server would hold.
func (s *Server) Dump(t testing.TB) []byte {
	t.Helper()
	dump, err := exec.Command(filepath.Join(s.bin, "pg_dump"), s.url()).Output()
	if err != nil {
		t.Fatal(err)
	}
	return dump
}

func (s *Server) url() string {
	return fmt.Sprintf("postgres://test@127.0.0.1:%d/postgres?sslmode=disable", s.port)
}

func (s *Server) exec(statement string) error {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, s.url())
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, statement)
	return err
}
