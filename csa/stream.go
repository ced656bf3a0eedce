package csa

// streamSBoxes give two bits, as a digit, for each index from 0 to 31.
var streamSBoxes = [7]string{
	"20112330322011030330221122031130",
	"31022330132100123103320200122131",
	"20122331110330201301302220120331",
	"31230212120130031031230303201221",
	"20013232013310212320031110323102",
	"01231220013023132302301121120330",
	"03223001301312211033011223102302",
}

// register is a shift register of ten nibbles, with nibble 0 in the lowest bits.
type register uint64

func (r register) nibble(n int) byte { return byte(r>>(4*n)) & 15 }
func (r register) bit(n, b int) byte { return byte(r>>(4*n+b)) & 1 }

// stream is the state of the stream cipher.
type stream struct {
	a, b             register
	x, y, z, d, e, f byte // nibbles
	p, q, c          byte // bits
}

func (k *schedule) xorKeystream(data []byte, iv [blockSize]byte) {
	var s stream
	for i := 3; i >= 0; i-- {
		s.a = s.a<<8 | register(k.cw[i]<<4|k.cw[i]>>4)
		s.b = s.b<<8 | register(k.cw[4+i]<<4|k.cw[4+i]>>4)
	}
	for _, v := range iv {
		high, low := v>>4, v&15
		for range 2 {
			s.step(s.d^high, low)
			s.step(s.d^low, high)
		}
	}
	for i := range data {
		var key byte
		for range 4 {
			s.step(0, 0)
			pairs := s.d ^ s.d>>1
			key = key<<2 | pairs>>1&2 | pairs&1
		}
		data[i] ^= key
	}
}

// step advances the cipher. intoA and intoB are zero once it is initialised.
func (s *stream) step(intoA, intoB byte) {
	a, b := s.a, s.b

	s.a = a<<4 | register(a.nibble(9)^s.x^intoA)
	newB := b.nibble(6) ^ b.nibble(9) ^ s.y ^ intoB
	if s.p == 1 {
		newB = (newB<<1 | newB>>3) & 15
	}
	s.b = b<<4 | register(newB)

	s.d = s.e ^ s.z ^ joinBits(
		b.bit(2, 0)^b.bit(5, 1)^b.bit(6, 2)^b.bit(8, 3),
		b.bit(5, 0)^b.bit(7, 1)^b.bit(2, 3)^b.bit(3, 2),
		b.bit(4, 3)^b.bit(7, 2)^b.bit(3, 0)^b.bit(4, 1),
		b.bit(8, 2)^b.bit(5, 3)^b.bit(2, 1)^b.bit(7, 0))

	newF := s.e
	if s.q == 1 {
		sum := s.z + s.e + s.c
		newF, s.c = sum&15, sum>>4
	}
	s.e, s.f = s.f, newF

	hi0, lo0 := streamSBox(0, joinBits(a.bit(3, 0), a.bit(0, 2), a.bit(5, 1), a.bit(6, 3), a.bit(8, 0)))
	hi1, lo1 := streamSBox(1, joinBits(a.bit(1, 1), a.bit(2, 2), a.bit(5, 3), a.bit(6, 0), a.bit(8, 1)))
	hi2, lo2 := streamSBox(2, joinBits(a.bit(0, 3), a.bit(1, 0), a.bit(4, 1), a.bit(4, 3), a.bit(5, 2)))
	hi3, lo3 := streamSBox(3, joinBits(a.bit(2, 3), a.bit(0, 1), a.bit(1, 3), a.bit(3, 2), a.bit(7, 0)))
	hi4, lo4 := streamSBox(4, joinBits(a.bit(4, 2), a.bit(3, 3), a.bit(5, 0), a.bit(7, 1), a.bit(8, 2)))
	hi5, lo5 := streamSBox(5, joinBits(a.bit(2, 1), a.bit(3, 1), a.bit(4, 0), a.bit(6, 2), a.bit(8, 3)))
	s.p, s.q = streamSBox(6, joinBits(a.bit(1, 2), a.bit(2, 0), a.bit(6, 1), a.bit(7, 2), a.bit(7, 3)))
	s.x = joinBits(lo3, lo2, hi1, hi0)
	s.y = joinBits(lo5, lo4, hi3, hi2)
	s.z = joinBits(lo1, lo0, hi5, hi4)
}

func streamSBox(box int, index byte) (hi, lo byte) {
	digit := streamSBoxes[box][index] - '0'
	return digit >> 1, digit & 1
}

// joinBits makes a number of its bits, top bit first.
func joinBits(bits ...byte) (n byte) {
	for _, bit := range bits {
		n = n<<1 | bit
	}
	return n
}
