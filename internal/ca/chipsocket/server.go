package chipsocket

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"os"

	"golang.org/x/crypto/cryptobyte"

	"github.com/keyladder/keyladder/internal/transport/accept"
	"github.com/keyladder/keyladder/klad"
)

// maxConnections bounds the server's memory. A descrambler takes one for each of
// its threads, and one more.
const maxConnections = 256

// maxPath is the longest path of a socket that every system takes.
const maxPath = 103

// Listen makes the socket, with a mode that says who may use the chip. It
// replaces a socket that a killed server left behind, and nothing else.
func Listen(path string, mode fs.FileMode) (net.Listener, error) {
	if info, err := os.Lstat(path); err == nil {
		if info.Mode().Type() != fs.ModeSocket {
			return nil, fmt.Errorf("%s exists and is not a socket; choose another path", path)
		}
		conn, err := net.DialTimeout("unix", path, patience)
		if err == nil {
			conn.Close()
		}
		if err == nil || errors.Is(err, fs.ErrPermission) {
			return nil, fmt.Errorf("the socket %s is in use; stop its server or choose another path", path)
		}
		os.Remove(path)
	}
	listener, err := net.Listen("unix", path)
	if err != nil && len(path) > maxPath {
		return nil, fmt.Errorf("%w; keep a socket's path within %d bytes", err, maxPath)
	} else if err != nil {
		return nil, fmt.Errorf("%w; choose a path in a folder that you may write to", err)
	}
	if err := os.Chmod(path, mode); err != nil {
		listener.Close()
		return nil, err
	}
	return listener, nil
}

// Serve answers until ctx ends, and then closes the listener. Each connection
// has its own pairings and slots, so no user can borrow another's keys.
func Serve(ctx context.Context, listener net.Listener, chip *klad.Chip, log *slog.Logger) {
	accept.Serve(ctx, listener, maxConnections, log, func(conn net.Conn) {
		if err := converse(conn, chip.Fresh()); !errors.Is(err, io.EOF) && ctx.Err() == nil {
			log.Warn("dropped a connection", "error", err)
		}
	})
}

// converse greets a client and answers its requests.
func converse(conn io.ReadWriter, chip *klad.Chip) error {
	batch := chip.NewBatch()
	f := append(append(frame(nil).begin(statusDone), version), chip.Key().Bytes()...)
	for {
		err := f.writeTo(conn)
		if err != nil {
			return err
		}
		if f, err = f.readFrom(conn); err != nil {
			return err
		}
		if err := answer(f, chip, batch); err != nil || f[0] != requestDescramble {
			f = f.begin(statusOf(err))
		} else {
			f[0] = statusDone // the payloads go back as they lie
		}
	}
}

func answer(request frame, chip *klad.Chip, batch *klad.Batch) error {
	s := cryptobyte.String(request.body())
	switch request[0] {
	case requestPair:
		var sender klad.SenderKey
		if s.CopyBytes(sender[:]) {
			return chip.Pair(sender, s)
		}
	case requestLoad:
		if slot, m, ok := parseLoad(s); ok {
			return chip.Load(slot, m)
		}
	case requestDescramble:
		ok := true
		for ok && !s.Empty() {
			var slot uint16
			var payload cryptobyte.String
			if ok = s.ReadUint16(&slot) && s.ReadUint8LengthPrefixed(&payload) && len(payload) <= maxPayload; ok {
				batch.Add(klad.Slot(slot), payload)
			}
		}
		if err := batch.Flush(); ok {
			return err
		}
	}
	return klad.ErrMalformed
}
