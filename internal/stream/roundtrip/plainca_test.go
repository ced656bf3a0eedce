package roundtrip

import (
	"context"
	"encoding/binary"
	"errors"
	"sync/atomic"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

const plainID = 0x1234

// plainSystem is a CA system whose ECMs show their control words, so that tests
// can see which key goes where. Its one EMM entitles every plainClient.
type plainSystem struct {
	timing      ca.Timing
	emergencies atomic.Uint64
	fail        func(number uint32) bool
	emmDue      time.Duration
}

func newPlainSystem() *plainSystem {
	return &plainSystem{timing: ca.Timing{Lead: 1, PerMessage: 2}}
}

func (*plainSystem) Name() string     { return "plain" }
func (*plainSystem) SystemID() uint16 { return plainID }
func (*plainSystem) Bitrate() int     { return 50_000 }
func (*plainSystem) Close()           {}

func (p *plainSystem) State() ca.State {
	return ca.State{Timing: p.timing, Emergencies: p.emergencies.Load()}
}

func (p *plainSystem) OpenECMs([]uint16) ca.ECMStream { return p }

func (p *plainSystem) ECM(_ context.Context, req ca.ECMRequest) ([]byte, error) {
	if p.fail != nil && p.fail(req.Number) {
		return nil, errors.New("out of order")
	}
	section := binary.BigEndian.AppendUint32([]byte{0x80 | byte(req.Number&1), 0x70, 0}, req.Number)
	section = append(section, byte(req.Periods[0].Algorithm))
	for _, period := range req.Periods {
		section = append(section, period.ControlWord()...)
	}
	section[2] = byte(len(section) - 3)
	return ts.AppendSections(nil, ts.NullPID, section), nil
}

var plainEMM = ts.AppendSections(nil, ts.NullPID, []byte{0x82, 0x70, 1, 1})

func (*plainSystem) Opening(int) []byte { return plainEMM }

func (p *plainSystem) Next(now time.Duration) []byte {
	if now < p.emmDue {
		return nil
	}
	p.emmDue = now + 500*time.Millisecond
	return plainEMM
}

type plainClient struct {
	entitled bool
	slots    map[klad.Slot]*payload.Key
	next     klad.Slot
}

func (*plainClient) Handles(id uint16) bool { return id == plainID }

func (c *plainClient) HandleEMM([]byte) (learned bool) {
	learned, c.entitled = !c.entitled, true
	return learned
}

func (c *plainClient) OpenECM(section []byte) (ca.Keys, error) {
	if !c.entitled {
		return ca.Keys{}, emm.ErrNotEntitled
	}
	if len(section) < 8 {
		return ca.Keys{}, klad.ErrMalformed
	}
	words := section[8:]
	current, err := payload.NewKey(klad.Algorithm(section[7]), words[:len(words)/2])
	next, nextErr := payload.NewKey(klad.Algorithm(section[7]), words[len(words)/2:])
	if err := errors.Join(err, nextErr); err != nil {
		return ca.Keys{}, err
	}
	if c.slots == nil {
		c.slots = map[klad.Slot]*payload.Key{}
	}
	c.next += 2
	c.slots[c.next], c.slots[c.next+1] = current, next
	return ca.Keys{Period: binary.BigEndian.Uint32(section[3:]), Algorithm: klad.Algorithm(section[7]),
		Current: c.next, Next: c.next + 1, HasNext: true}, nil
}

func (c *plainClient) Release(keys ca.Keys) {
	if c.slots[keys.Current] == nil {
		panic("keys were released twice")
	}
	delete(c.slots, keys.Current)
	delete(c.slots, keys.Next)
}

func (c *plainClient) NewBatch() ca.Batch { return &plainBatch{client: c} }

type plainBatch struct {
	client *plainClient
	batch  payload.Batch
}

func (b *plainBatch) Add(slot klad.Slot, data []byte) {
	key := b.client.slots[slot]
	if key == nil {
		panic("a payload names an empty slot")
	}
	b.batch.Add(key, data)
}

func (b *plainBatch) Flush() error {
	b.batch.Descramble()
	return nil
}
