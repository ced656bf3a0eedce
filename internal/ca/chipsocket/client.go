package chipsocket

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/klad"
)

const (
	// patience is how long a client waits for an answer, and for a chip that
	// has gone to come back.
	patience      = 5 * time.Second
	retryInterval = 50 * time.Millisecond
)

// Chip is a klad.Chip behind a socket. It remembers the messages behind each
// slot, so that every batch can have a connection of its own, and so that a
// restart of the server loses nothing. Pair and Load are for one goroutine.
type Chip struct {
	path     string
	patience time.Duration
	key      klad.ChipKey
	slots    [klad.SlotCount]atomic.Pointer[loading]

	control *link
	blobs   map[klad.SenderKey][]byte

	mu     sync.Mutex
	conns  map[net.Conn]struct{}
	closed bool
}

// loading is all that it takes to put one key into a slot.
type loading struct {
	slot    klad.Slot
	blob    []byte
	message klad.KeyMessage
}

// Dial connects to a chip.
func Dial(path string) (*Chip, error) {
	c := &Chip{path: path, patience: patience, blobs: map[klad.SenderKey][]byte{}, conns: map[net.Conn]struct{}{}}
	c.control = &link{chip: c}
	var err error
	if c.key, err = c.control.connect(); errors.Is(err, fs.ErrPermission) {
		return nil, fault.JoinChipGroup.Mends(fmt.Errorf("cannot reach the chip: %w", err))
	} else if err != nil {
		return nil, fault.StartChip.Mends(fmt.Errorf("cannot reach the chip at %s: %w", path, err))
	}
	return c, nil
}

// Close ends the connections of the chip and of its batches.
func (c *Chip) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	for conn := range c.conns {
		conn.Close()
	}
}

// Key returns the chip's public key.
func (c *Chip) Key() klad.ChipKey { return c.key }

// Pair is klad.Chip.Pair. It keeps blob.
func (c *Chip) Pair(sender klad.SenderKey, blob []byte) error {
	l := c.control
	err := l.persist(func() error { return l.exchange(l.buffer.pair(sender, blob)) })
	if err == nil {
		c.blobs[sender] = blob
	}
	return err
}

// Load is klad.Chip.Load. It keeps m.Senders.
func (c *Chip) Load(slot klad.Slot, m klad.KeyMessage) error {
	key := &loading{slot, c.blobs[m.Signer], m}
	err := c.control.persist(func() error { return c.control.load(key) })
	if err == nil {
		c.slots[slot].Store(key)
	}
	return err
}

// Batch is a klad.Batch behind a socket.
type Batch struct {
	link
	jobs []job
	err  error
}

type job struct {
	key     *loading
	payload []byte
}

// NewBatch returns an empty batch, which connects at its first Flush.
func (c *Chip) NewBatch() *Batch { return &Batch{link: link{chip: c}} }

// Add queues a payload, with the key that is in the slot now.
func (b *Batch) Add(slot klad.Slot, payload []byte) {
	if slot < klad.SlotCount {
		if key := b.chip.slots[slot].Load(); key != nil {
			b.jobs = append(b.jobs, job{key, payload})
			return
		}
	}
	b.err = klad.ErrEmptySlot
}

// Flush descrambles the payloads in place and empties the batch.
func (b *Batch) Flush() error {
	jobs, failure := b.jobs, b.err
	b.jobs, b.err = b.jobs[:0], nil
	for len(jobs) > 0 {
		err := b.persist(func() error {
			done, err := b.descramble(jobs)
			jobs = jobs[done:]
			return err
		})
		if err != nil {
			return err
		}
	}
	return failure
}

// descramble does the jobs up to the next that needs a key loaded, and returns
// how many those were. After an error no payload has changed.
func (b *Batch) descramble(jobs []job) (int, error) {
	if key := jobs[0].key; b.loaded[key.slot] != key {
		if err := b.load(key); err != nil {
			return 0, err
		}
	}
	request := b.buffer.begin(requestDescramble)
	for i, j := range jobs {
		if b.loaded[j.key.slot] != j.key || len(request.body())+entryHead+len(j.payload) > maxBody {
			jobs = jobs[:i]
			break
		}
		request = binary.BigEndian.AppendUint16(request, uint16(j.key.slot))
		request = append(append(request, byte(len(j.payload))), j.payload...)
	}
	if err := b.exchange(request); err != nil {
		return 0, err
	}
	if len(b.buffer) != len(request) {
		return 0, errors.New("the reply has the wrong length")
	}
	reply := b.buffer.body()
	for _, j := range jobs {
		reply = reply[entryHead+copy(j.payload, reply[entryHead:]):]
	}
	return len(jobs), nil
}
