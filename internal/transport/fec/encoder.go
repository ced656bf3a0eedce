package fec

import (
	"math/rand/v2"

	"github.com/keyladder/keyladder/internal/transport/rtp"
)

// An Encoder computes the parities of one stream.
type Encoder struct {
	matrix   Matrix
	cell     int
	row      parity
	columns  []parity
	previous []parity // the columns of the last matrix
	unsent   int      // how many of them

	Columns, Rows Batch
}

// A Batch collects the datagrams for one port.
type Batch struct {
	sequence  uint16
	timestamp uint32
	buffer    []byte
	datagrams [][]byte
}

// Take returns the datagrams that are due. They are valid until the Encoder is used again.
func (b *Batch) Take() [][]byte {
	datagrams := b.datagrams
	b.buffer, b.datagrams = b.buffer[:0], b.datagrams[:0]
	return datagrams
}

func (b *Batch) add(p *parity) {
	start := len(b.buffer)
	b.buffer = p.appendTo(rtp.Packet{PayloadType: payloadType, Sequence: b.sequence, Timestamp: b.timestamp}.AppendTo(b.buffer))
	b.datagrams = append(b.datagrams, b.buffer[start:])
	b.sequence++
}

// NewEncoder returns an Encoder for a matrix from ParseMatrix.
func NewEncoder(m Matrix) *Encoder {
	e := &Encoder{matrix: m, columns: make([]parity, m.Columns), previous: make([]parity, m.Columns)}
	e.Columns.sequence, e.Rows.sequence = uint16(rand.Uint32()), uint16(rand.Uint32())
	return e
}

// Add takes the stream's next packet.
func (e *Encoder) Add(packet rtp.Packet) {
	m := e.matrix
	e.Columns.timestamp, e.Rows.timestamp = packet.Timestamp, packet.Timestamp
	// The columns are spread over the next matrix, so that one burst does not take both data and parity.
	if e.unsent > 0 && e.cell%m.Rows == 0 {
		e.sendColumn()
	}
	x := e.cell % m.Columns
	if e.cell < m.Columns {
		e.columns[x] = parity{base: packet.Sequence, step: m.Columns, count: m.Rows, payload: e.columns[x].payload[:0]}
	}
	e.columns[x].add(packet)
	if m.hasRows() {
		e.addToRow(packet, x)
	}
	if e.cell++; e.cell == m.cells() {
		e.cell, e.unsent = 0, m.Columns
		e.columns, e.previous = e.previous, e.columns
	}
}

func (e *Encoder) addToRow(packet rtp.Packet, x int) {
	if x == 0 {
		e.row = parity{base: packet.Sequence, step: 1, count: e.matrix.Columns, isRow: true, payload: e.row.payload[:0]}
	}
	if e.row.add(packet); x == e.matrix.Columns-1 {
		e.Rows.add(&e.row)
	}
}

func (e *Encoder) sendColumn() {
	e.Columns.add(&e.previous[e.matrix.Columns-e.unsent])
	e.unsent--
}

// Finish makes the columns of the last whole matrix due, at the end of the stream.
func (e *Encoder) Finish() {
	for e.unsent > 0 {
		e.sendColumn()
	}
}
