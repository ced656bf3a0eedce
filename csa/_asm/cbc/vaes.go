package main

import "fmt"

// With VAES a vector is two or four blocks. In encryption each is of another lane.
// Round keys that differ are first put side by side in a table in the frame. R10
// points to it.

// vaes describes one width of vector.
type vaes struct {
	*file
	name     string
	prefix   string // of a register's name
	lanes    int    // in a vector
	oneBlock string // ends the instructions that move one block
	move     string
	xor      string
}

func vaes256(f *file) {
	m := vaes{file: f, name: "VAES", prefix: "Y", lanes: 2, oneBlock: "I128", move: "VMOVDQU", xor: "VPXOR"}
	m.encrypt()
	spans := []span{{"X0", 0}}
	for block := 1; block < blocks; block += 2 {
		spans = append(spans, span{fmt.Sprint("Y", len(spans)), block * blockSize})
	}
	f.x86Decrypt("decryptVAES", m.vectors(), spans)
}

func vaes512(f *file) {
	m := vaes{file: f, name: "VAES512", prefix: "Z", lanes: 4, oneBlock: "I32X4", move: "VMOVDQU64", xor: "VPXORQ"}
	m.encrypt()
	// The last two spans overlap, and so store one block twice.
	f.x86Decrypt("decryptVAES512", m.vectors(), []span{{"Z0", 0}, {"Z1", 4 * blockSize}, {"Z2", (blocks - 4) * blockSize}})
}

// vaesPointers point to the rows or the schedules of a chain's lanes.
var vaesPointers = [...]string{"AX", "BX", "DX", "R9"}

func (m vaes) size() int       { return m.lanes * blockSize }
func (m vaes) keyTableAt() int { return m.lanes * chains * noteSize }

func (m vaes) encrypt() {
	frame := m.keyTableAt() + (rounds+1)*chains*m.size() + m.size() // with room to align the table
	m.x86Lanes("encrypt"+m.name, encryptDoc, frame, m.lanes*chains, func() {
		m.x86Encrypt(m.vectors(), m.lanes*chains, m.tableKeys)
	})
}

func (m vaes) vectors() x86Vectors {
	return x86Vectors{
		prefix: m.prefix,
		spread: "VBROADCAST" + m.oneBlock,
		move:   m.move,
		xor:    m.xor,
		find:   func(chain int) { m.point(chain, rowPointer) },
		store:  m.store,
		load: func(offset int) {
			m.gather(8, func(row string) string { return fmt.Sprintf("%d(%s)(CX*1)", offset, row) })
		},
	}
}

func (m vaes) point(chain int, note func(lane int) string) {
	for i, pointer := range vaesPointers[:m.lanes] {
		m.emit("MOVQ %s, %s", note(m.lanes*chain+i), pointer)
	}
}

// gather fills a register with a block from each lane of a chain.
func (m vaes) gather(register int, address func(pointer string) string) {
	m.emit("VMOVDQU %s, X%d", address(vaesPointers[0]), register)
	for i := 1; i < m.lanes; i++ {
		m.emit("VINSERT%s $%d, %s, %s%d, %[4]s%[5]d", m.oneBlock, i, address(vaesPointers[i]), m.prefix, register)
	}
}

func (m vaes) store(chain int) {
	m.emit("VMOVDQU X%d, (%s)(CX*1)", chain, vaesPointers[0])
	for i := 1; i < m.lanes; i++ {
		m.emit("VEXTRACT%s $%d, %s%d, (%s)(CX*1)", m.oneBlock, i, m.prefix, chain, vaesPointers[i])
	}
}

func (m vaes) tableKey(chain, round int) string {
	return fmt.Sprintf("%d(R10)", (round*chains+chain)*m.size())
}

func (m vaes) tableKeys() keySource {
	m.emit("LEAQ %d(SP), R10; ANDQ $-%d, R10", m.keyTableAt()+m.size(), m.size())
	for chain := range chains {
		m.point(chain, schedulePointer)
		m.gather(chain, iv)
		for round := range rounds + 1 {
			m.gather(8, func(schedule string) string { return encryptionKey(schedule, round) })
			m.emit("%s %s8, %s", m.move, m.prefix, m.tableKey(chain, round))
		}
	}
	return m.tableKey
}
