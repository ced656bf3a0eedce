package chipsocket

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/klad"
)

// link is one connection of a client, which it makes again when it breaks.
type link struct {
	chip   *Chip
	conn   net.Conn
	buffer frame
	loaded *[klad.SlotCount]*loading // what this connection's slots hold
}

// connect returns the key with which the server greets.
func (l *link) connect() (klad.ChipKey, error) {
	conn, err := net.DialTimeout("unix", l.chip.path, l.chip.patience)
	if err != nil {
		return klad.ChipKey{}, err
	}
	l.conn, l.loaded = conn, new([klad.SlotCount]*loading)
	key, err := l.greeting()

	l.chip.mu.Lock()
	l.chip.conns[conn] = struct{}{}
	if l.chip.closed {
		err = net.ErrClosed
	}
	l.chip.mu.Unlock()
	if err != nil {
		l.hangUp()
	}
	return key, err
}

func (l *link) greeting() (key klad.ChipKey, err error) {
	if err = l.conn.SetDeadline(time.Now().Add(l.chip.patience)); err != nil {
		return key, err
	}
	if l.buffer, err = l.buffer.readFrom(l.conn); err != nil {
		return key, err
	}
	if body := l.buffer.body(); l.buffer[0] == statusDone && len(body) > 0 && body[0] == version {
		if key, err = klad.ParseChipKey(body[1:]); err == nil {
			return key, nil
		}
	}
	return key, errors.New("the server is not a chip of this version")
}

func (l *link) hangUp() {
	if l.conn == nil {
		return
	}
	l.conn.Close()
	l.chip.mu.Lock()
	defer l.chip.mu.Unlock()
	delete(l.chip.conns, l.conn)
	l.conn = nil
}

// persist runs talk on a working connection, and again on a new one if that
// breaks, for as long as its patience lasts.
func (l *link) persist(talk func() error) error {
	deadline := time.Now().Add(l.chip.patience)
	for {
		err := l.ensureConnected()
		if err == nil {
			if err = talk(); err == nil || slices.Contains(refusals[:], err) {
				return err
			}
		}
		l.hangUp()
		if errors.Is(err, net.ErrClosed) || time.Now().After(deadline) {
			return fault.CheckChip.Mends(fmt.Errorf("lost the chip at %s: %w", l.chip.path, err))
		}
		time.Sleep(retryInterval)
	}
}

func (l *link) ensureConnected() error {
	if l.conn != nil {
		return nil
	}
	key, err := l.connect()
	if err == nil && key != l.chip.key {
		return fmt.Errorf("chip %v answers in place of %v", key.ID(), l.chip.key.ID())
	}
	return err
}

// exchange sends a request, and leaves the reply in l.buffer.
func (l *link) exchange(request frame) (err error) {
	if err = l.conn.SetDeadline(time.Now().Add(l.chip.patience)); err != nil {
		return err
	}
	if err = request.writeTo(l.conn); err != nil {
		return err
	}
	if l.buffer, err = request.readFrom(l.conn); err != nil {
		return err
	}
	if status := int(l.buffer[0]); status < len(refusals) {
		return refusals[status]
	}
	return fmt.Errorf("unknown status %d", l.buffer[0])
}

func (l *link) load(key *loading) error {
	if key.blob != nil {
		if err := l.exchange(l.buffer.pair(key.message.Signer, key.blob)); err != nil {
			return err
		}
	}
	if err := l.exchange(l.buffer.load(key.slot, key.message)); err != nil {
		return err
	}
	if key.slot >= klad.SlotCount {
		return klad.ErrMalformed
	}
	l.loaded[key.slot] = key
	return nil
}
