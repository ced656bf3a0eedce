package airtest

import (
	"bytes"
	"errors"
	"slices"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/klad"
)

var errWrongKey = errors.New("the chip derived another key")

// A Decoder is the CA client of a decoder folder, as a [Receiver].
type Decoder struct {
	// Failure is why the ECM on air does not open, or nil.
	Failure error
	// Picture says that the chip has the key on air, from that ECM or from an earlier one.
	Picture bool
	// Lessons counts the EMMs that told it something new.
	Lessons int

	client  *client.Client
	ecm     []byte
	learned bool // since the last ECM was tried
	keys    *ca.Keys
	period  ca.Period
}

// SwitchOn starts a decoder. It keeps what it learns only in memory.
func SwitchOn(dir string) (*Decoder, error) {
	c, err := client.Open(dir, client.Options{ReadOnly: true})
	return &Decoder{client: c}, err
}

// SwitchOff ends the client.
func (d *Decoder) SwitchOff() { d.client.Close() }

// Hear implements [Receiver].
func (d *Decoder) Hear(emm []byte) {
	if d.client.HandleEMM(emm) {
		d.learned = true
		d.Lessons++
	}
}

// Watch implements [Receiver].
func (d *Decoder) Watch(ecm []byte, period ca.Period) {
	if bytes.Equal(ecm, d.ecm) && (d.Failure == nil || !d.learned) {
		return
	}
	d.ecm, d.learned, d.period = ecm, false, period
	keys, err := d.client.OpenECM(ecm)
	if d.Failure = err; err == nil {
		if d.keys != nil {
			d.client.Release(*d.keys)
		}
		d.keys = &keys
	}
	d.Picture = d.keys != nil && (d.descrambles(d.keys.Current) || d.keys.HasNext && d.descrambles(d.keys.Next))
	if err == nil && !d.Picture {
		d.Failure = errWrongKey
	}
}

func (d *Decoder) descrambles(slot klad.Slot) bool {
	key, err := payload.NewKey(d.period.Algorithm, d.period.ControlWord())
	if err != nil {
		return false
	}
	text := make([]byte, 16)
	var scrambler payload.Batch
	scrambler.Add(key, text)
	scrambler.Scramble()
	descrambler := d.client.NewBatch()
	descrambler.Add(slot, text)
	return descrambler.Flush() == nil && !slices.ContainsFunc(text, func(b byte) bool { return b != 0 })
}
